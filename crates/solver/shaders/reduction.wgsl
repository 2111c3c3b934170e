// A sum over the workgroup in a fixed order, so that it is the same in every run.
// The including shader defines `Summand` and `THREADS`.

const SUMMERS = 16u;

var<workgroup> summands: array<Summand, THREADS>;

// Every thread gets the sum. Two levels take fewer barriers than a binary tree.
fn workgroup_sum(thread: u32, value: Summand) -> Summand {
    summands[thread] = value;
    workgroupBarrier();
    if thread < SUMMERS {
        var part = value;
        for (var other = thread + SUMMERS; other < THREADS; other += SUMMERS) {
            part += summands[other];
        }
        summands[thread] = part;
    }
    workgroupBarrier();
    var total = Summand();
    for (var other = 0u; other < SUMMERS; other++) {
        total += summands[other];
    }
    return total;
}
