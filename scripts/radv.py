"""Compiles SPIR-V for an AMD card with Mesa's RADV driver, which needs no card for that."""

import ctypes
import os
from ctypes import addressof, byref, c_char, c_char_p, c_float, c_size_t, c_uint32, c_uint64, c_void_p
from pathlib import Path
from typing import Any

COMPUTE_STAGE, STORAGE_BUFFER, CAPTURE_STATISTICS = 0x20, 7, 0x40
# The first structure type of VK_KHR_pipeline_executable_properties.
EXECUTABLES = 1000269000


def record(*values: Any) -> Any:
    """A C structure of ctypes values. A plain integer is 32 bits wide."""
    members = [c_uint32(value) if isinstance(value, int) else value for value in values]
    fields = [(f"field_{index}", type(member)) for index, member in enumerate(members)]
    return type("Record", (ctypes.Structure,), {"_fields_": fields})(*members)


def tagged(kind: int, *values: Any, following: Any = None) -> Any:
    """A Vulkan structure, which opens with its type and the next structure of its chain."""
    return record(kind, c_void_p(following and addressof(following)), *values)


class Statistic(ctypes.Structure):
    _fields_ = [
        ("kind", c_uint32),
        ("following", c_void_p),
        ("name", c_char * 256),
        ("description", c_char * 256),
        ("format", c_uint32),
        ("value", c_uint64),
    ]


class Compiler:
    """One for each process, since the driver reads its family from the environment."""

    def __init__(self, family: str) -> None:
        drivers = sorted(Path("/usr/share/vulkan/icd.d").glob("radeon_icd*.json"))
        if not drivers:
            raise SystemExit("Mesa's RADV driver is missing; on Debian, install mesa-vulkan-drivers")
        os.environ.update(
            VK_ICD_FILENAMES=":".join(map(str, drivers)), RADV_FORCE_FAMILY=family, RADV_DEBUG="nocache"
        )
        self.vulkan = ctypes.CDLL("libvulkan.so.1")
        self.vulkan.vkGetDeviceProcAddr.restype = c_void_p
        none, instance, physical, self.device = c_void_p(), c_void_p(), c_void_p(), c_void_p()
        application = tagged(0, none, 0, none, 0, 1 << 22 | 2 << 12)
        wanted = tagged(1, 0, ctypes.pointer(application), 0, none, 0, none)
        self.call("vkCreateInstance", byref(wanted), none, byref(instance))
        self.call("vkEnumeratePhysicalDevices", instance, byref(c_uint32(1)), byref(physical))
        features = (c_uint32 * 55)()
        self.vulkan.vkGetPhysicalDeviceFeatures(physical, features)
        # Robust buffer access, which wgpu turns on, stays among them.
        queue, executables = tagged(2, 0, 0, 1, ctypes.pointer(c_float(1))), tagged(EXECUTABLES, 1)
        extensions = (c_char_p * 1)(b"VK_KHR_pipeline_executable_properties")
        pointers = [ctypes.pointer(item) for item in (queue, extensions, features)]
        wanted = tagged(3, 0, 1, pointers[0], 0, none, 1, *pointers[1:], following=executables)
        self.call("vkCreateDevice", physical, byref(wanted), none, byref(self.device))

    def call(self, name: str, *arguments: Any) -> None:
        if (status := getattr(self.vulkan, name)(*arguments)) < 0:
            raise SystemExit(f"{name} failed with status {status}")

    def create(self, name: str, description: Any) -> c_uint64:
        self.call(name, self.device, byref(description), None, byref(handle := c_uint64()))
        return handle

    def statistics(self, spirv: bytes, bindings: list[int]) -> dict[str, int]:
        """What the compiler reports of a kernel whose storage buffers have these bindings."""
        none, pointer = c_void_p(), ctypes.pointer
        module = self.create("vkCreateShaderModule", tagged(16, 0, c_size_t(len(spirv)), c_char_p(spirv)))
        entries = record(*(record(binding, STORAGE_BUFFER, 1, COMPUTE_STAGE, none) for binding in bindings))
        buffers = self.create("vkCreateDescriptorSetLayout", tagged(32, 0, len(bindings), pointer(entries)))
        constants = record(COMPUTE_STAGE, 0, 128)
        layout = self.create(
            "vkCreatePipelineLayout", tagged(30, 0, 1, pointer(buffers), 1, pointer(constants))
        )
        stage = tagged(18, 0, COMPUTE_STAGE, module, c_char_p(b"main"), none)
        wanted, pipeline = tagged(29, CAPTURE_STATISTICS, stage, layout, c_uint64(), 0), c_uint64()
        self.call(
            "vkCreateComputePipelines", self.device, c_uint64(), 1, byref(wanted), none, byref(pipeline)
        )
        address = self.vulkan.vkGetDeviceProcAddr(self.device, b"vkGetPipelineExecutableStatisticsKHR")
        query = ctypes.CFUNCTYPE(ctypes.c_int, *[c_void_p] * 4)(address)
        found, count = (Statistic * 64)(*[Statistic(EXECUTABLES + 4)] * 64), c_uint32(64)
        query(self.device, byref(tagged(EXECUTABLES + 3, pipeline, 0)), byref(count), found)
        return {entry.name.decode(): entry.value for entry in found[: count.value]}
