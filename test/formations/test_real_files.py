"""Files as people and other programs write them, each of which was once misread."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from PIL import Image

from meanflow_swarm import InputError, Scenario, simulate
from meanflow_swarm.formations.reading import read_formation
from meanflow_swarm.formations.tables import parse_table

THREE = [[0.5, 1.5], [2.5, 1.0], [1.5, -1.0]]


@pytest.mark.parametrize("header", ["# x_m, y_m", "x;y", "x y", "x\ty"])
@pytest.mark.parametrize("row", ["{};{}", "{},{}", "{}\t{}", "{} {}"])
def test_a_header_need_not_share_the_rows_separator(header, row):
    text = "\n".join([header, *(row.format(*point) for point in THREE)])
    assert parse_table(text).vertices.tolist() == THREE


@pytest.mark.parametrize("name", ["time_at_goal", "Time to wait (s)", "t_dwell", "time_limit"])
def test_how_long_to_stay_is_no_clock(name):
    rows = [f"{x},{y},{seconds}" for (x, y), seconds in zip(THREE, (1, 2, 5), strict=True)]
    assert parse_table("\n".join([f"x,y,{name}", *rows])).vertices.tolist() == THREE
    with pytest.raises(InputError, match="time series"):
        parse_table("\n".join(["x,y,time in s", *rows]))


@pytest.mark.parametrize("symbol", "❤♥★♦")
def test_a_solid_symbol_among_letters_is_outlined(symbol):
    """The stroke of the I is open. Only an outline has as many ends at each vertex as two."""
    drawing = read_formation({"text": f"I  {symbol}", "style": "strokes"}, None).formation
    ends = np.array([line[k] for line in drawing.lines for k in (0, -1)])
    of_symbol = ends[ends[:, 0] > drawing.bounds[0, 0] + 0.3 * drawing.extent[0]]
    assert set(np.unique(of_symbol, axis=0, return_counts=True)[1]) == {2}


def test_a_heat_map_can_keep_its_frame(tmp_path):
    shades = np.full((50, 100), 255, np.uint8)
    shades[10:20, 60:90] = 0
    Image.fromarray(shades).save(tmp_path / "heat.png")
    keys = {"file": "heat.png", "density": True, "crop": False}
    placed = read_formation(keys | {"width": 10, "center": [5, 2.5]}, tmp_path).formation
    assert_allclose(placed.bounds, [[6, 3], [9, 4]], atol=1e-9)
    with pytest.raises(InputError, match="give it a width"):
        read_formation(keys, tmp_path)


def test_a_font_of_pictures_is_refused_as_one(tmp_path):
    lines = ["STARTFONT 2.1", "FONT dots", "SIZE 8 75 75", "FONTBOUNDINGBOX 8 1 0 0", "CHARS 1"]
    lines += ["STARTCHAR A", "ENCODING 65", "SWIDTH 500 0", "DWIDTH 8 0", "BBX 8 1 0 0"]
    (tmp_path / "dots.bdf").write_text(
        "\n".join([*lines, "BITMAP", "FF", "ENDCHAR", "ENDFONT", ""])
    )
    with pytest.raises(InputError, match="no outlines, as colour emoji fonts"):
        read_formation({"text": "A", "font": "dots.bdf"}, tmp_path)


def test_keys_that_differ_only_in_case_are_named():
    identity = np.eye(2).tolist()
    with pytest.raises(InputError, match="no constant term"):
        Scenario(source="disc", target="ring", dynamics={"A": identity, "B": identity, "b": [1, 0]})
    with pytest.raises(InputError, match="'Width' and 'width' are one key"):
        Scenario(source={"shape": "disc", "Width": 1, "width": 2}, target="ring")


def test_a_keep_out_mask_blocks_its_dark_cells_and_nothing_else(tmp_path):
    shades = np.full((10, 10), 254, np.uint8)
    shades[4:6, 4:6] = 0
    shades[:2] = 205
    Image.fromarray(shades).save(tmp_path / "keepout.pgm")
    keys = {"image": "keepout.pgm", "resolution": 0.1, "origin": [-0.5, -0.5, 0]}
    (tmp_path / "keepout.yaml").write_text(yaml.safe_dump(keys))
    ends = {"folder": tmp_path, "source": [[-2, 0]], "target": [[2, 0]]}
    with pytest.raises(InputError, match=r"beyond the edge of keepout\.yaml.*'mask: true'"):
        Scenario(obstacles=[{"file": "keepout.yaml"}], **ends)
    world = Scenario(obstacles=[{"file": "keepout.yaml", "mask": True}], **ends).world
    probes = np.array([[0, 0], [0.3, 0], [0, 0.45], [9, 9]])
    assert world.blocked(probes).tolist() == [True, False, False, False]


def test_a_time_that_no_stamp_holds_is_refused(cli, tmp_path):
    simulate("torus", agents=20, state_rate=1, out=tmp_path / "run")
    arrays = dict(np.load(tmp_path / "run/trajectory.npz"))
    arrays["time"][-1] = 1e30
    np.savez(tmp_path / "run/trajectory.npz", **arrays)
    status, _, error = cli("export", tmp_path / "run", "--format", "mcap")
    assert (status, "1e+30 s" in error) == (2, True)
    assert not list((tmp_path / "run").rglob("*.mcap"))


def test_no_escape_in_a_name_reaches_the_terminal(cli, tmp_path):
    path = tmp_path / "a\x1b[2J.yaml"
    path.write_text("robot: unicycle\nsource: [[0, 0]]\ntarget: [[1, 0]]\n")
    status, output, _ = cli("export", path, "--format", "gazebo", "--out", tmp_path / "b\x1b[2J")
    assert (status, "\x1b" in output, "b?[2J" in output) == (0, False, True)
    status, _, error = cli("simulate", "missing\x1b[2J.yaml")
    assert (status, "\x1b" in error) == (2, False)
