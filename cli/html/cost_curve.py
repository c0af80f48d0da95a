"""The estimated cost against k, for choosing k without another run."""

import math
from itertools import pairwise

import numpy as np

from ldp_kmeans.cli.html.axes import Axis, plot
from ldp_kmeans.cli.html.markup import Markup, joined, rough, tag
from ldp_kmeans.protocols.model import Model
from ldp_kmeans.protocols.reclustering import suggested_k

_ASPECT = 2.5
_MOST_DOTS = 64


def cost_figure(model: Model, costs: np.ndarray) -> Markup:
    best, parts = suggested_k(costs, model.objective), 100 * costs / (costs[0] or 1)
    x, y = Axis("k", 0, max(len(costs) + 1, 6)), Axis("cost, in % of one centre's", 0, 110)
    places = [(x.across(k), y.down(part)) for k, part in enumerate(parts.tolist(), 1)]
    lines = [
        tag("line", x1=x1, y1=y1, x2=x2, y2=y2, class_="stem")
        for (x1, y1), (x2, y2) in pairwise(places)
    ]
    marks = [
        tag("circle", tag("title", f"k {k}: {rough(cost)}"), cx=cx, cy=cy, r=4, class_="dot")
        for k, (cost, (cx, cy)) in enumerate(zip(costs[:_MOST_DOTS].tolist(), places), 1)
    ]
    if best:
        cx, cy = places[best - 1]
        marks.append(tag("circle", cx=cx, cy=cy, r=9, class_="ring"))
        marks.append(tag("text", f"k = {best}", x=cx, y=cy, dy=-16, class_="name"))
    verdict = (
        f"Suggested: k = {best}, since no later centre saves nearly as much of what is left. "
        if best
        else "No k stands out. Either the users form no separate clusters, or there are at least "
        "about as many as this run looked for. "
    )
    distance = "squared distance" if model.objective == "means" else "distance"
    measured = all(math.isfinite(radius) for radius in model.radii[model.sizes > 0])
    caption = joined(
        verdict,
        f"The cost is the mean {distance} from a user to the nearest centre, estimated by merging "
        "this result's clusters",
        ". " if measured else ", and it leaves out the spread within them. ",
        tag("code", f"ldp-kmeans recluster MODEL --k {best or 'K'}"),
        " gives the centres, and spends no privacy.",
    )
    picture = plot(x, y, lines, marks, _ASPECT, "A plot of the estimated cost against k")
    return tag("figure", picture, tag("figcaption", caption))
