//! The codecs that HDF5 and Zarr share.

use std::io::Read;

use crate::io::field::variable::Attempt;
use crate::limits::{ARRAY_BYTES, size_text};

const DAMAGED: &str = "a compressed chunk is damaged";

#[derive(Clone, Copy, Debug)]
pub enum Codec {
    Zlib,
    Gzip,
    Zstd,
    /// After its unpacked length, as numcodecs writes it.
    Lz4,
    Lzf,
    Blosc,
    /// Of elements of this many bytes.
    Shuffle(usize),
    Crc32c,
    Fletcher32,
}

pub fn read_all(reader: impl Read) -> Attempt<Vec<u8>> {
    let mut bytes = Vec::new();
    match reader.take(ARRAY_BYTES).read_to_end(&mut bytes)? as u64 {
        ARRAY_BYTES => Err(format!("a block of it unpacks to more than {}", size_text(ARRAY_BYTES)).into()),
        _ => Ok(bytes),
    }
}

fn word(bytes: &[u8], start: usize) -> Attempt<usize> {
    Ok(u32::from_le_bytes(bytes.get(start..start + 4).ok_or(DAMAGED)?.try_into()?) as usize)
}

impl Codec {
    pub fn decode(self, mut bytes: &[u8]) -> Attempt<Vec<u8>> {
        match self {
            Self::Zlib => read_all(flate2::read::ZlibDecoder::new(bytes)),
            Self::Gzip => read_all(flate2::read::MultiGzDecoder::new(bytes)),
            Self::Zstd => {
                let mut frames = Vec::new();
                while !bytes.is_empty() {
                    frames.extend(read_all(ruzstd::decoding::StreamingDecoder::new(&mut bytes)?)?);
                }
                Ok(frames)
            }
            Self::Lz4 => Ok(lz4_flex::decompress_size_prepended(bytes)?),
            Self::Lzf => Ok(lempel_ziv(bytes, false).ok_or(DAMAGED)?),
            Self::Blosc => blosc(bytes),
            Self::Shuffle(width) => Ok(unshuffled(bytes, width.max(1))),
            Self::Crc32c | Self::Fletcher32 => {
                let (body, sum) = bytes.split_last_chunk::<4>().ok_or(DAMAGED)?;
                let found = if matches!(self, Self::Crc32c) {
                    crc32c::crc32c(body)
                } else {
                    hdf5_reader::checksum::fletcher32(body)
                };
                if found == u32::from_le_bytes(*sum) { Ok(body.to_vec()) } else { Err(DAMAGED.into()) }
            }
        }
    }
}

/// LZF, and BloscLZ, which adds longer and farther matches.
fn lempel_ziv(bytes: &[u8], is_blosc: bool) -> Option<Vec<u8>> {
    let (mut input, mut output) = (bytes.iter().map(|&byte| usize::from(byte)), Vec::new());
    while let Some(control) = input.next() {
        if control < 32 || output.is_empty() {
            output.extend(input.by_ref().take((control & 31) + 1).map(|byte| byte as u8));
            continue;
        }
        let (mut length, mut is_longer) = ((control >> 5) + 2, control >> 5 == 7);
        while is_longer {
            let more = input.next()?;
            (length, is_longer) = (length + more, is_blosc && more == 255);
        }
        let mut distance = (control & 31) << 8 | input.next()?;
        if is_blosc && distance == 8191 {
            distance += input.next()? << 8 | input.next()?;
        }
        let start = output.len().checked_sub(distance + 1)?;
        (start..start + length).for_each(|place| output.push(output[place]));
    }
    Some(output)
}

/// From all the first bytes, then all the second ones, and so on.
fn unshuffled(bytes: &[u8], width: usize) -> Vec<u8> {
    let count = bytes.len() / width;
    let mut output = bytes.to_vec();
    for (index, element) in output.chunks_exact_mut(width).enumerate() {
        element.iter_mut().enumerate().for_each(|(place, byte)| *byte = bytes[place * count + index]);
    }
    output
}

/// The same by bits, which is only done to a multiple of eight elements.
fn bit_unshuffled(bytes: &[u8], width: usize) -> Vec<u8> {
    let (count, mut output) = (bytes.len() / width, bytes.to_vec());
    for (place, byte) in output.iter_mut().enumerate().take(if count % 8 == 0 { count * width } else { 0 }) {
        let bit = |bit: usize| (8 * (place % width) + bit) * count + place / width;
        *byte = (0..8).map(|own| (bytes[bit(own) / 8] >> (bit(own) % 8) & 1) << own).sum();
    }
    output
}

/// Blosc 1: blocks that are shuffled, perhaps split by byte, and then compressed.
fn blosc(bytes: &[u8]) -> Attempt<Vec<u8>> {
    let (total, block) = (word(bytes, 4)?, word(bytes, 8)?.max(1));
    let (flags, width) = (bytes[2], usize::from(bytes[3]).max(1));
    if flags & 2 != 0 {
        return Ok(bytes.get(16..16 + total).ok_or(DAMAGED)?.to_vec());
    }
    let mut output = Vec::new();
    for number in 0..total.div_ceil(block) {
        let (size, mut place) = (block.min(total - number * block), word(bytes, 16 + 4 * number)?);
        let is_split = flags & 16 == 0 && size == block && width <= 16 && block / width >= 128;
        let (streams, mut own) = (if is_split { width } else { 1 }, Vec::new());
        for _ in 0..streams {
            let packed = bytes.get(place + 4..place + 4 + word(bytes, place)?).ok_or(DAMAGED)?;
            place += 4 + packed.len();
            own.extend(match flags >> 5 {
                _ if packed.len() == size / streams => packed.to_vec(),
                0 => lempel_ziv(packed, true).ok_or(DAMAGED)?,
                1 => lz4_flex::decompress(packed, size / streams)?,
                3 => Codec::Zlib.decode(packed)?,
                4 => Codec::Zstd.decode(packed)?,
                _ => return Err("it uses Blosc with Snappy; save it with zstd, zlib or LZ4".into()),
            });
        }
        if own.len() != size {
            return Err(DAMAGED.into());
        }
        output.extend(match flags & 5 {
            1 => unshuffled(&own, width),
            4 => bit_unshuffled(&own, width),
            _ => own,
        });
    }
    Ok(output)
}
