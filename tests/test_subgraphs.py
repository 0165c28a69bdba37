"""A drawn subgraph shows only the edges that the set has, and the figure shows the classes that make the floor."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

import errorfloor as ef
from errorfloor.reporting import figures, subgraphs
from errorfloor.reporting.study_folder import write_matrix


def drawn(H, bits, **options):
    """Draw a subgraph on a small page. Return its nodes' centres and outer radii, its edges' ends and its line width.

    All are in points, and each position is a complex number.
    """
    figure = Figure(figsize=(3.2, 2.6), dpi=72)
    axes = figure.add_axes((0, 0, 1, 1))
    subgraphs.draw_subgraph(axes, H, bits, **options)
    axes.apply_aspect()
    nodes = [patch for patch in axes.patches if isinstance(patch, Circle | Rectangle)]
    boxes = [node.get_window_extent() for node in nodes]
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    centres = np.array([box.get_points().mean(axis=0) for box in boxes])
    to_corner = np.array([1 if isinstance(node, Circle) else np.sqrt(2) for node in nodes])
    radii = to_corner * [(max(box.size) + node.get_linewidth()) / 2 for box, node in zip(boxes, nodes, strict=True)]
    (lines,) = axes.collections
    ends = np.array([axes.transData.transform(segment) for segment in lines.get_segments()])
    return centres @ [1, 1j], radii, ends @ [1, 1j], lines.get_linewidth()[0]


def assert_clear(H, bits, **options):
    """Check the drawing against the matrix and for overlaps, and return the radius of a bit in points."""
    centres, radii, ends, line_width = drawn(H, bits, **options)
    gaps = abs(centres[:, None] - centres) - radii[:, None] - radii
    assert (gaps[np.triu_indices(len(centres), 1)] > line_width).all()

    block = H[:, list(bits)].toarray()
    checks, members = np.nonzero(block[block.any(axis=1)])
    joined = abs(ends[:, :, None] - centres).argmin(axis=2)
    assert sorted(joined.tolist()) == sorted(np.column_stack([members, len(bits) + checks]).tolist())
    for (start, stop), own in zip(ends, joined, strict=True):
        along = ((centres - start) / (stop - start)).real.clip(0, 1)
        gaps = abs(start + along * (stop - start) - centres) - radii - line_width / 2
        assert (np.delete(gaps, own) > line_width / 4).all()
    return radii[0]


@pytest.mark.parametrize(
    ("code", "a", "b"),
    [
        (ef.construct("tanner"), 9, 5),
        (ef.construct("peg", n=96, m=48), 8, 3),
        (ef.construct("peg", n=120, m=60, degree=4), 6, 6),
        (ef.load_code("802.11n-648-r56"), 6, 2),
    ],
)
def test_no_edge_grazes_a_node_of_a_trapping_set_and_the_bits_stay_legible(code, a, b):
    for bits in ef.enumerate_sets(code, a, b).groupby(["a", "b"]).head(2)["bits"]:
        assert assert_clear(code.H, bits) > 4


@pytest.mark.parametrize("size", [1, 2, 7, 40, 100])
def test_no_edge_grazes_a_node_of_any_set_of_bits(size):
    """Random sets of bits are disconnected, or else large and far from elementary."""
    bits = np.random.default_rng(size).choice(155, size, replace=False)
    assert_clear(ef.construct("tanner").H, bits, name_checks=size < 10)


def test_bits_with_the_same_checks_are_drawn_apart():
    assert assert_clear(ef.Code(np.ones((3, 4))).H, range(4)) > 4


def test_the_classes_that_make_the_floor_are_drawn_however_far_they_are(tanner, tanner_ranked, tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr(subgraphs, "subgraphs", lambda stem, H, panels, title: shown.append(panels))
    write_matrix(tmp_path, tanner.code.H)
    ef.write_table(tanner_ranked, tmp_path / "events.parquet")
    figures.save_subgraphs(tmp_path)
    nearest = [(panel.a, panel.b) for panel in shown[0]]
    far = next(event for event in tanner_ranked[::-1].itertuples() if (event.a, event.b) not in nearest)

    rows = [
        (3.0, "class", *nearest[1], [], 0.3),
        (8.0, "class", far.a, far.b, [], 0.3),
        (8.0, "class", 1, 3, [], 0.65),  # The search did not find this class.
        (8.0, "event", 1, 3, [7], 0.65),
        (8.0, "class", *nearest[2], [], 0.05),
    ]
    composition = pd.DataFrame(rows, columns=["ebn0_db", "kind", "a", "b", "bits", "share"])
    composition.attrs = tanner_ranked.attrs
    ef.write_table(composition, tmp_path / "composition.parquet")
    figures.save_subgraphs(tmp_path)
    assert [(panel.a, panel.b) for panel in shown[1]] == [(1, 3), (far.a, far.b), *nearest[:4]]
    assert shown[1][0].note == "65% of the errors at 8 dB"
