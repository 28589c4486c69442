"""Images, SVG, maps and text as formations."""

import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from meanflow_swarm import InputError, Scenario

# An L, which every mirroring and quarter turn changes.
INK = np.zeros((60, 40), bool)
INK[10:50, 10:18] = INK[42:50, 10:30] = True


def target(folder, **spec):
    return Scenario(folder=folder, source="grid", target=spec).target


def sample(folder, **spec):
    return target(folder, **spec).sample(20_000, np.random.default_rng(0))


def grey(ink, paper, kind=np.uint8):
    return Image.fromarray(np.where(INK, ink, paper).astype(kind))


def on_clear_black(level):
    return Image.merge("RGBA", [grey(level, 0)] * 3 + [grey(255, 0)])


def turned_with_exif():
    exif = Image.Exif()
    exif[0x0112] = 6
    return grey(0, 255).rotate(90, expand=True), {"exif": exif, "quality": 95}


PICTURES = {
    "dark.png": (grey(0, 255), {}),
    "light.BMP": (grey(230, 20), {}),
    "one_bit.png": (grey(0, 255).convert("1"), {}),
    "sixteen_bit.png": (grey(3000, 60000, np.uint16), {}),
    "grey.pgm": (grey(40, 200), {}),
    "black_on_clear.png": (on_clear_black(0), {}),
    "white_on_clear.png": (on_clear_black(255), {}),
    "palette.png": (grey(1, 0).convert("P"), {"transparency": 0}),
    "camera.jpg": turned_with_exif(),
}


@pytest.mark.parametrize("name", PICTURES)
def test_every_kind_of_picture_gives_its_ink_upright(tmp_path, name):
    image, options = PICTURES[name]
    image.save(tmp_path / name, **options)
    x, y = sample(tmp_path, file=name, width=20).T
    hit = np.zeros_like(INK)
    hit[np.floor(30 - y).astype(int), np.floor(x + 20).astype(int)] = True
    assert (hit == INK).all()


def test_grey_level_can_be_the_density(tmp_path):
    levels = np.full((20, 40), 255, np.uint8)
    levels[5:15, 5:20], levels[5:15, 20:35] = 0, 170
    Image.fromarray(levels).save(tmp_path / "a.png")
    assert (sample(tmp_path, file="a.png", density=True)[:, 0] < 0).mean() == pytest.approx(
        0.75, abs=0.01
    )


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    header = chunk(b"IHDR" + struct.pack(">IIBBBBB", 10_000, 10_000, 8, 0, 0, 0, 0))
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT"))
    with pytest.raises(InputError, match="100,000,000 pixels is over the limit"):
        target(tmp_path, file="a.png")


def svg(folder, body):
    pytest.importorskip("resvg_py")
    head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 100">'
    (folder / "a.svg").write_text(f"{head}{body}</svg>")
    return sample(folder, file="a.svg", width=2)


@pytest.mark.parametrize(
    "body",
    [
        '<circle cx="50" cy="50" r="30" fill="none" stroke="red" stroke-width="20"/>',
        '<path fill-rule="evenodd" transform="translate(50 50)scale(2)" d="M20 0A20 20 0 1 0-20 0'
        'A20 20 0 1 0 20 0zM10 0A10 10 0 1 0-10 0A10 10 0 1 0 10 0z"/>',
    ],
)
def test_svg_strokes_holes_and_transforms_make_the_same_ring(tmp_path, body):
    radius = np.hypot(*svg(tmp_path, body).T)
    assert_allclose([radius.min(), radius.max()], [0.5, 1], atol=0.01)


def test_svg_is_not_mirrored(tmp_path):
    centroid = svg(tmp_path, '<path d="M10 10V90H90z"/>').mean(axis=0)
    assert_allclose(centroid, [-1 / 3, -1 / 3], atol=0.02)


def test_a_map_gives_its_free_cells_where_it_says_they_lie(tmp_path):
    cells = np.full((6, 8), 205, np.uint8)
    cells[0], cells[1:3, 2:6] = 0, 254
    Image.fromarray(cells).save(tmp_path / "map.pgm")
    text = "image: map.pgm\nresolution: 0.5\norigin: [-10, 20, 0]\nfree_thresh: 0.25\n"
    (tmp_path / "map.yaml").write_text(text)
    assert_allclose(target(tmp_path, file="map.yaml").bounds, [[-9, 21.5], [-7, 22.5]])


def test_text_takes_lines_and_accents_and_is_upright(tmp_path):
    def aspect(words):
        return np.divide(*target(tmp_path, text=words).extent[::-1])

    assert aspect("E\nE") > 2 * aspect("E")
    assert aspect("E\u0301") == aspect("É") > 1.1 * aspect("E")
    assert (sample(tmp_path, text="L").mean(axis=0) < -0.3).all()


def test_a_glyph_that_the_font_lacks_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"no glyph for '群' \(U\+7FA4\)"):
        target(tmp_path, text="A群")


def test_a_font_of_the_users_is_used(tmp_path):
    from meanflow_swarm.formations.text import bundled_font

    serif = bundled_font().with_name("DejaVuSerif.ttf")
    plain, footed = (target(tmp_path, text="I", height=1, **f) for f in ({}, {"font": str(serif)}))
    assert footed.extent[0] > 1.3 * plain.extent[0]


@pytest.mark.parametrize("word", ["سلام", "שלום", "नमस्ते"])
def test_a_script_that_needs_shaping_is_refused_without_raqm(tmp_path, monkeypatch, word):
    monkeypatch.setattr("PIL.features.check", lambda feature: False)
    with pytest.raises(InputError, match="libfribidi"):
        target(tmp_path, text=word)


@pytest.mark.parametrize("ground", [0, 10])
def test_a_sprite_keeps_its_places_on_a_ground_that_is_clear_or_nearly_so(tmp_path, ground):
    frames = np.full((3, 20, 60, 4), [0, 0, 0, ground], np.uint8)
    for k, frame in enumerate(frames):
        frame[:, 20 * k : 20 * k + 10 + 5 * k] = [255, 0, 0, 255]
        frame[8:12, 20 * k + 3 : 20 * k + 7] = 255
    first, *others = map(Image.fromarray, frames)
    first.save(tmp_path / "sprite.png", save_all=True, append_images=others)
    spec = {"file": "sprite.png", "animate": True, "width": 6}
    (leg,) = Scenario(folder=tmp_path, source="grid", target=spec).legs
    spans = [frame.bounds[:, 0] for frame in (*leg.through, leg.target)]
    assert_allclose(spans, [[-3, -2], [-1, 0.5], [1, 3]], atol=1e-9)
