"""Every benchmark starts in one way: `python -m benchmarks.NAME`, from the top of the checkout."""

import importlib
import re

import pytest

from benchmarks import assembly
from limbstream.formats.scratch import ScratchStore
from tests.support import ROOT

NAMES = sorted(path.stem for path in ROOT.glob("benchmarks/[!_]*.py"))


@pytest.mark.parametrize("name", NAMES)
def test_it_imports_and_can_be_started_if_it_has_a_main(name):
    module = importlib.import_module(f"benchmarks.{name}")
    source = (ROOT / f"benchmarks/{name}.py").read_text("utf-8")
    assert hasattr(module, "main") == ('if __name__ == "__main__":' in source)


def test_the_assembly_benchmark_gets_every_event():
    with ScratchStore() as blobs:
        assembler = assembly.started(blobs, assembly.START)
        for message in (message for messages in assembly.occultations(3, 10.0) for message in messages):
            assembler.handle(message)
            assert assembly.step(assembler, assembly.START) == 0
        assert assembly.step(assembler, assembly.START + 60) == 3


def test_the_manual_starts_only_benchmarks_that_exist_and_only_as_modules():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    started = set(re.findall(r"python\s+-m\s+benchmarks\.([a-z_]+)", text))
    assert started and all(hasattr(importlib.import_module(f"benchmarks.{name}"), "main") for name in started)
    assert not re.search(r"python\s+benchmarks/", text)
