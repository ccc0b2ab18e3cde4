"""What nbval does not check about the notebooks."""

import json
import re
from pathlib import Path

import jupytext
import pytest

SOURCES = sorted((Path(__file__).parents[1] / "notebooks").glob("*.py"))


def test_the_course_is_whole():
    assert [source.name[:2] for source in SOURCES] == [f"0{k}" for k in range(9)]
    assert len(list(SOURCES[0].parent.glob("*.ipynb"))) == 9


@pytest.fixture(params=SOURCES, ids=lambda source: source.stem)
def pair(request):
    return jupytext.read(request.param).cells, jupytext.read(
        request.param.with_suffix(".ipynb")
    ).cells


def test_the_pair_is_in_step(pair):
    source, built = (
        [(c.cell_type, c.source, c.metadata.get("tags")) for c in cells] for cells in pair
    )
    assert source == built, "run: make notebooks"


def test_every_cell_was_run_in_order_and_cleanly(pair):
    code = [cell for cell in pair[1] if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell.outputs]
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    assert not re.search(r"ipykernel_\d|site-packages", json.dumps(outputs))


def test_claims_are_asserted_and_solutions_start_collapsed(pair):
    solutions = [cell for cell in pair[1] if "solution" in cell.metadata.get("tags", [])]
    assert 2 <= len(solutions) <= 4
    assert all(cell.metadata["jupyter"]["source_hidden"] for cell in solutions)
    assert any("assert " in cell.source for cell in pair[1] if cell not in solutions)
