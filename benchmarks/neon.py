"""A prediction of the NEON kernel's inner loops, by llvm-mca's models of ARM cores. Nothing is run or timed.

python -m benchmarks.neon
python -m benchmarks.neon --compiler "clang++ --target=aarch64-linux-gnu"

It needs Debian's g++-aarch64-linux-gnu and llvm-22, and the Python headers that `make venv-arm` unpacks.
llvm-mca takes every load to hit L1, and every loop to go on for ever. A loop that spills a register is an error.
"""

import argparse
import ast
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .timing import heading, row

ROOT = Path(__file__).parents[1]
NATIVE = ROOT / "daskqr/kernel/native"
# The functions that hold the inner loops. The first three do nearly all of the arithmetic.
FUNCTIONS = ["strip_products", "update_strip", "add_run", "sweep_step", "sweep_rows"]
DTYPES = {"float64": "2d", "float32": "4s"}
# One core for each model. llvm-mca 22 accepts many more names, but lends them one of these: every Apple core gets
# that of Cyclone, the A7 of 2013, and Cortex-A72 to A78 get the A57's. So it predicts nothing for those.
# Two models are left out: Oryon's lacks some of our instructions, and Cyclone's rates them above its own peak.
CORES = [
    *("neoverse-n1", "neoverse-n2", "neoverse-n3", "neoverse-v1", "neoverse-v2", "neoverse-v3", "neoverse-v3ae"),
    *("ampere1", "ampere1b", "olympus", "a64fx", "tsv110", "thunderx2t99", "thunderx3t110"),
    *("cortex-a57", "exynos-m3", "exynos-m4", "exynos-m5", "falkor", "kryo"),
    *("cortex-a53", "cortex-a55", "cortex-a320", "cortex-a510", "thunderx"),  # these run instructions in order
]
ITERATIONS = 200
MCA_FLAGS = ["-mtriple=aarch64", f"-iterations={ITERATIONS}", "-all-views=false", "-summary-view"]
MULTIPLY_ADD = re.compile(r"(?:fml[as]|fmul)\s+v\d+\.(2d|4s)")


@dataclass(frozen=True)
class Loop:
    function: str
    instructions: list[str]

    def multiply_adds(self, dtype: str) -> int:
        return sum(bool(found and found[1] == DTYPES[dtype]) for found in map(MULTIPLY_ADD.match, self.instructions))

    def spills(self) -> int:
        """Loads and stores of vector registers at a fixed place on the stack."""
        return sum(
            bool(re.match(r"(ld|st)\w+\s+[{qdsv].*\[(sp|x29)(, #?-?\d+)?\]", each)) for each in self.instructions
        )


def output_of(command: list[str], text: str = "") -> str:
    return subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True, timeout=600).stdout


def assembly(compiler: str) -> str:
    """The NEON build with setup.py's flags, and with the source line of each instruction."""
    lists = re.findall(r"^COMMON_FLAGS \+?= (.*)", (ROOT / "setup.py").read_text(), re.MULTILINE)
    flags = [flag for each in lists for flag in ast.literal_eval(each)]
    headers = ROOT / ".venv-arm/root/usr/include"
    includes = [f"-I{headers}/python3.11", f"-idirafter{headers}"]
    source = str(NATIVE / "portable.cpp")
    return output_of([*shlex.split(compiler), *flags, *includes, "-fPIC", "-g1", "-S", "-o-", source])


def function_at(file: str, line: int) -> str:
    """The last function outside a class that begins at or above the line."""
    above = "\n".join((NATIVE / file).read_text().splitlines()[:line])
    return ["", *re.findall(r"^\w[^(\n]* (\w+)\(", above, re.MULTILINE)][-1]


def inner_loops(text: str) -> Iterator[Loop]:
    """The runs of instructions with a multiply-add that end in a branch to their own start, and have no other."""
    files = {number: Path(path).name for number, path in re.findall(r'\.file\s+(\d+) .*?"([^"]*pp)"', text)}
    starts: dict[str, int] = {}
    instructions: list[str] = []
    places: list[list[str]] = []
    place: list[str] = []
    for line in filter(None, (each.partition("//")[0].strip() for each in text.splitlines())):
        if line.startswith(".loc"):
            place = line.split()[1:3]
        elif line.endswith(":"):
            starts[line[:-1]] = len(instructions)
        elif not line.startswith("."):
            instructions.append(line)
            places.append(place)
            if re.match(r"(b|bl|br|ret|b\.?(eq|ne|[gl][te]|h[is]|l[os]|c[cs]|mi|pl)|[ct]bn?z)\b", line):
                start = starts.get(line.split()[-1], len(instructions))
                sums = [places[i] for i in range(start, len(places)) if MULTIPLY_ADD.match(instructions[i])]
                if sums:
                    yield Loop(function_at(files[sums[0][0]], int(sums[0][1])), instructions[start:])
                starts, instructions, places = {}, [], []


def widest(loops: list[Loop], function: str, dtype: str) -> list[Loop]:
    """The function's copies for a whole panel. The others serve one narrow panel, or the last few rows."""
    own = [loop for loop in loops if loop.function == function and loop.multiply_adds(dtype)]
    if not own:
        sys.exit(f"found no {dtype} loop of {function}")
    most = max(loop.multiply_adds(dtype) for loop in own)
    return [loop for loop in own if loop.multiply_adds(dtype) == most]


def multiply_adds_per_cycle(loops: list[Loop], dtype: str, core: str, mca: str) -> list[float]:
    regions = ["\n".join(["# LLVM-MCA-BEGIN", *loop.instructions, "# LLVM-MCA-END\n"]) for loop in loops]
    report = output_of([mca, *MCA_FLAGS, f"-mcpu={core}"], "".join(regions))
    cycles = map(int, re.findall(r"Total Cycles: +(\d+)", report))
    return [ITERATIONS * loop.multiply_adds(dtype) / each for loop, each in zip(loops, cycles, strict=True)]


def shares_of_peak(judged: list[list[Loop]], dtype: str, core: str, mca: str) -> list[float]:
    """Of each function's slowest copy. The peak is the model's rate on multiply-adds that wait for nothing."""
    lanes = DTYPES[dtype]
    unhindered = Loop("", [f"fmla v{i}.{lanes}, v30.{lanes}, v31.{lanes}" for i in range(30)])
    (peak,) = multiply_adds_per_cycle([unhindered], dtype, core, mca)
    return [min(multiply_adds_per_cycle(copies, dtype, core, mca)) / peak for copies in judged]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--compiler", default="aarch64-linux-gnu-g++")
    parser.add_argument("--mca", default="llvm-mca-22")
    options = parser.parse_args()
    loops = list(inner_loops(assembly(options.compiler)))
    judged = {dtype: [widest(loops, function, dtype) for function in FUNCTIONS] for dtype in DTYPES}

    print("Predicted share of the peak rate of multiply-adds, in float64 / float32\n")
    heading("model", *FUNCTIONS)
    for core in CORES:
        shares = [shares_of_peak(judged[dtype], dtype, core, options.mca) for dtype in DTYPES]
        row(core, *(f"{double:.0%} / {single:.0%}" for double, single in zip(*shares, strict=True)))
    spills = [sum(loop.spills() for loop in loops if loop.function == function) for function in FUNCTIONS]
    row("spills, in all copies", *spills)
    if any(spills):
        sys.exit("an inner loop spills")


if __name__ == "__main__":
    main()
