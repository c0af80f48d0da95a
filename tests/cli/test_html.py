import re
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest

from ldp_kmeans import Domain
from ldp_kmeans.cli.html import render
from ldp_kmeans.cli.html.markup import number
from ldp_kmeans.protocols.guarantee import Guarantee
from ldp_kmeans.schemas.model_file import model_bytes, parse_model
from ldp_kmeans.schemas.statements import local_statement
from tests.cli.handmade import model_with

TWO = [[-5, 5], [5, -2.5]]


def body_of(model):
    """Parsed strictly, so that an unescaped name or an unclosed element fails."""
    return ElementTree.fromstring(re.search("<body>.*</body>", render(model).decode(), re.S)[0])


def text_of(element):
    return " ".join(element.itertext())


def rows_of(body, table):
    rows = body.iterfind(f".//table[@class='{table}']/tbody/tr")
    return [[text_of(cell) for cell in row] for row in rows]


def percent(element, attribute):
    return float(element.get(attribute).rstrip("%"))


def random_model(dimension, k, **changes):
    domain = Domain.box({f"c{n}": (-1, 1) for n in range(dimension)})
    return model_with(np.random.default_rng(0).uniform(-1, 1, (k, dimension)), domain, **changes)


def test_the_page_states_the_guarantee_the_centres_and_the_rounds():
    model = model_with(TWO, cluster_ids=np.array([4, 9]), warnings=("Mind <this>.",))
    body = body_of(model)
    assert local_statement(model.guarantee) in text_of(body) and "Mind <this>." in text_of(body)
    assert "NOT PRIVATE" not in text_of(body)
    assert rows_of(body, "centers") == [
        ["4", "2,000", "120", "0.57", "1.4", "-5.00", "5.00"],
        ["9", "1,000", "120", "0.57", "1.4", "5.00", "-2.50"],
    ]
    assert rows_of(body, "rounds") == [["1", "settle", "3,000", "2", "1.3%", "offsets"]]


def test_a_seeded_run_gets_a_banner():
    body = body_of(model_with(TWO, guarantee=Guarantee(2.0, 0.0, "cohorts", False, "row")))
    assert "NOT PRIVATE" in text_of(body.find(".//*[@role='alert']"))
    assert "Locally private" not in text_of(body)


def test_latitude_goes_up_and_rings_follow_the_scale():
    domain = Domain.box({"latitude": (-90, 90), "longitude": (-180, 180)}, "bounds")
    body = body_of(model_with([[45, -90], [-45, 144]], domain, confidence_radii=np.full(2, 0.05)))
    discs = [(percent(disc, "cx"), percent(disc, "cy")) for disc in body.iter("circle")]
    assert discs == [(25, 25), (90, 75)]
    ring = body.find(".//ellipse[@class='ring']")
    assert (percent(ring, "rx"), percent(ring, "ry")) == (5, 5)


def test_huddled_centres_are_zoomed_in_on():
    tiny = np.full(2, 1e-4)
    model = model_with([[3.0, 3.0], [3.01, 3.01]], errors=tiny, confidence_radii=tiny, radii=tiny)
    first, second = (percent(disc, "cx") for disc in body_of(model).iter("circle"))
    assert second - first > 50


@pytest.mark.parametrize(
    ("dimension", "k"), [(1, 1), (1, 5), (2, 1), (2, 32), (3, 1), (3, 2), (49, 10), (784, 256)]
)
def test_every_shape_gives_a_small_self_contained_page(dimension, k):
    model = random_model(dimension, k)
    page, body = render(model), body_of(model)
    assert page == render(parse_model(model_bytes(model), "model.avro"))
    assert len(page) < 200_000
    assert not re.search(rb"<script|<link|src=|href=|url\(|@import|\bnan\b|\binf\b", page)
    assert len(rows_of(body, "centers")) == k
    discs = body.findall(".//circle[@class='disc']")
    assert len(discs) == k
    assert all(0 <= percent(disc, axis) <= 100 for disc in discs for axis in ("cx", "cy"))
    assert ("How they differ" in text_of(body)) == (dimension > 2 and k > 1)


def test_a_wide_table_shows_the_columns_that_differ():
    model = random_model(100, 4)
    model.centers[:, :92] *= 1e-3
    names = body_of(model).iterfind(".//table[@class='centers']//bdi")
    assert [name.text for name in names] == [f"c{n}" for n in range(92, 100)]


@pytest.mark.parametrize("dimension", [1, 2, 5])
@pytest.mark.parametrize("sizes", [[900, 0, 0], [0, 0, 0]])
def test_placeholders_are_marked_and_get_no_disc(dimension, sizes):
    unknown = np.where(sizes, 0.1, np.nan)
    fields = dict.fromkeys(("size_errors", "errors", "confidence_radii", "radii"), unknown)
    model = random_model(dimension, 3, sizes=np.array(sizes), **fields)
    body = body_of(model)
    assert [row[1] == "placeholder" for row in rows_of(body, "centers")] == [not n for n in sizes]
    assert len(list(body.iter("circle"))) == np.count_nonzero(sizes)
    assert not re.search(rb"\bnan\b", render(model))


@pytest.mark.parametrize("dimension", [1, 2, 4])
def test_column_names_stay_text(dimension):
    names = ["<script>alert(1)</script>", '"><img src=x>' + "w" * 99, "&lt;", "\u202e\0"][
        :dimension
    ]
    model = model_with(np.eye(2, dimension), Domain.ball(names, 2))
    body = body_of(model)
    assert not {"script", "img"} & {element.tag for element in body.iter()}
    shown = {name.get("title", name.text) for name in body.iter("bdi")}
    assert shown == {name.encode("unicode_escape").decode() for name in names}
    assert "\u202e" not in unescape(render(model).decode())


@pytest.mark.parametrize(
    ("value", "resolution", "text"),
    [
        (1234.5678, 0.03, "1,234.57"),
        (-0.0001, 0.1, "0.0"),
        (1_700_000_123.4, 100, "1,700,000,123"),
        (1.23456e-12, 1e-14, "1.23e-12"),
        (1.23456e40, 1e37, "1.235e+40"),
    ],
)
def test_numbers_show_the_digits_that_matter(value, resolution, text):
    assert number(value, resolution) == text
