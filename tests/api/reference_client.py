"""A client's arithmetic in plain Python, as the docs define it. It shares no code with the package.

It leaves out what a real client must add: checking the parameters, its budget and its memory.
"""

import base64
import math
import struct

WORD = 2**64 - 1
G = 0x9E3779B97F4A7C15
CODES = {"float32": "f", "float64": "d", "int32": "i", "int64": "q", "uint64": "Q", "uint8": "B"}


def unpack(node):
    """A `json` object hook that turns arrays into nested lists."""
    if "base64" not in node:
        return node
    shape = node["shape"]
    flat = struct.unpack(
        f"<{math.prod(shape)}{CODES[node['dtype']]}", base64.b64decode(node["base64"])
    )
    if len(shape) == 1:
        return list(flat)
    return [list(flat[row * shape[1] : (row + 1) * shape[1]]) for row in range(shape[0])]


def embed(domain, point):
    if domain.get("metric") == "cosine":
        return [value / math.hypot(*point) for value in point]
    if radius := domain["radius"]:
        return [value / max(radius, math.hypot(*point)) for value in point]
    bounds = list(zip(domain["low"], domain["high"]))
    halves = [(high - low) / 2 for low, high in bounds]
    units = [
        half * len(point) ** 0.5 if domain["scale"] == "bounds" else math.hypot(*halves)
        for half in halves
    ]
    return [
        (min(max(value, low), high) - (low + high) / 2) / unit
        for value, (low, high), unit in zip(point, bounds, units)
    ]


# Queries


def dot(first, second):
    return sum(a * b for a, b in zip(first, second))


def nearest(centers, x):
    return min(range(len(centers)), key=lambda index: math.dist(centers[index], x))


def offset(x, center, unit):
    return [(value - middle) / unit for value, middle in zip(x, center)]


def clamp(position, count):
    return min(max(math.floor(position), 0), count - 1)


def hash_value(lsh, x):
    slabs = [
        math.floor(dot(row, x) + shift) for row, shift in zip(lsh["projections"], lsh["offsets"])
    ]
    return dot(lsh["multipliers"], slabs) % 2**32 >> 32 - lsh["value_bits"]


def place(listed, x):
    return [*listed["values"], value := hash_value(listed["lsh"], x)].index(value)


def region(boxes, x):
    u, absent = place(boxes["listed"], x), len(boxes["middles"])
    sides = zip(boxes["axes"], boxes["middles"][u], boxes["half_widths"][u]) if u < absent else ()
    return u if all(abs(dot(axis, x) - middle) <= half for axis, middle, half in sides) else absent


def created(candidates, x):
    u, absent = place(candidates["listed"], x), len(candidates["centers"])
    return (
        u
        if u < absent and math.dist(x, candidates["centers"][u]) <= candidates["reach"]
        else absent
    )


def assignment(query, x, slot):
    outputs, kept, repetitions = query["outputs"], query["kept"], query["repetitions"]
    centers = [center for output in outputs for center in output["centers"]]
    if len(centers if kept is None else kept) <= 1:
        return 0

    def before(count):
        return sum(len(output["centers"]) for output in outputs[:count])

    chosen, m = nearest(centers, x), slot // query["stride"] % repetitions
    for first in range(0, len(outputs), repetitions):
        if (u := created(outputs[first + m], x)) < len(outputs[first + m]["centers"]):
            choices = [before(first + m) + u, *range(before(first))]
            chosen = choices[nearest([centers[index] for index in choices], x)]
            break
    if kept is None:
        return chosen
    return kept.index(chosen) if chosen in kept else nearest([centers[index] for index in kept], x)


def encode(query, x, slot):
    """An item, or a cell and a vector."""
    match query["kind"]:
        case "offsets":
            home = nearest(query["centers"], x)
            return home, offset(x, query["centers"][home], query["radii"][home])
        case "rings" | "census":
            home, rings = nearest(query["centers"], x), len(query["edges"]) + 1
            distance = math.dist(x, query["centers"][home]) / query["radii"][home]
            ring = sum(distance > edge for edge in query["edges"])
            if query["kind"] == "rings" or ring < rings - 1:
                return home * rings + ring
            box = 0
            for axis in query["axes"]:
                reach = dot(axis, offset(x, query["origin"], 1))
                box = box * (len(query["cuts"]) + 1) + sum(reach > cut for cut in query["cuts"])
            return len(query["centers"]) * rings + box
        case "projected":
            return encode(query["inner"], [dot(axis, x) for axis in query["axes"]], slot)
        case "grid-cell":
            cell = 0
            for value, half, count in zip(x, query["half_widths"], query["divisions"]):
                cell = cell * count + clamp((value / half + 1) * count / 2, count)
            return cell
        case "origin-cone-count" | "origin-cone-sum":
            reaches = [dot(direction, x) for direction in query["directions"]]
            cone = reaches.index(max(reaches))
            return cone if query["kind"] == "origin-cone-count" else (cone, x)
        case "hash-value":
            return hash_value(query["lsh"], x)
        case "axis-interval":
            u, count = place(query["listed"], x), query["intervals"]
            interval = clamp(dot(query["axis"], x) / query["length"] + count / 2, count)
            return u * count + interval * (u < len(query["listed"]["values"]))
        case "box-count":
            return region(query["boxes"], x)
        case "box-offset":
            boxes = query["boxes"]
            if (u := region(boxes, x)) == len(query["scales"]):
                return 0, [0.0] * len(x)
            center = [dot(boxes["middles"][u], column) for column in zip(*boxes["axes"])]
            return u, offset(x, center, query["scales"][u])
        case "creation":
            return created(query["candidates"], x)
        case "assignment":
            return assignment(query, x, slot)
    raise ValueError(query["kind"])


# Public randomness and oracles


def mix(z):
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB & WORD
    return z ^ z >> 31


def bits(word, start, count):
    return word >> start & 2**count - 1


def tape(seed, position):
    word = mix(position * G + seed & WORD)
    u, v = ((bits(word, start, 24) + 0.5) / 2**24 for start in (40, 0))
    return math.sqrt(-2 * math.log(u)) * math.cos(2 * math.pi * v)


def favour_item(oracle, key, item):
    """The number of symbols, and the favoured ones."""
    bins, hash_bits = oracle["bins"], oracle["hash_bits"]
    if not hash_bits:
        return bins + 1 + bins // 16, [item]
    words = [key, mix(key + G & WORD), mix(key + 2 * G & WORD)]
    masks = [bits(words[b // 3], 21 * (b % 3), (bins - 1).bit_length()) for b in range(hash_bits)]
    return 2**hash_bits, [sum((item & mask).bit_count() % 2 << b for b, mask in enumerate(masks))]


def tape_scores(oracle, key, vector):
    """Every direction's score, and the best directions."""
    d, scores = oracle["dimension"], []
    for j in range(oracle["directions"]):
        window = [tape(oracle["tape_seed"], bits(key, 0, 16) + j * d + axis) for axis in range(d)]
        scores.append(dot(window, vector) / math.hypot(*window))
    ranked = sorted(range(len(scores)), key=lambda j: (abs(scores[j]), j), reverse=True)
    return scores, ranked[: oracle["favoured"]]


def turn(values, seed, first):
    signed = [
        -value if bits(mix(seed + (first + i // 64) * G & WORD), i % 64, 1) else value
        for i, value in enumerate(values)
    ]
    return [
        sum(-value if (i & j).bit_count() % 2 else value for i, value in enumerate(signed))
        for j in range(len(values))
    ]


def hadamard_scores(oracle, key, vector):
    width, seed, scores = oracle["width"], oracle["rotation_seed"], []
    turned = turn(turn(vector + [0.0] * (width - len(vector)), seed, 0), seed, width // 64)
    for start in range(0, oracle["directions"], width):
        scores += turn(turned, key, 1 + start // 64)
    ranked = sorted(range(len(scores)), key=lambda j: (-abs(scores[j]), j))
    return scores, sorted(ranked[: oracle["favoured"]])


def favour_vector(oracle, key, cell, vector):
    directions, groups = oracle["directions"], oracle["groups"]
    score = {"cell-sums": tape_scores, "hadamard-sums": hadamard_scores}[oracle["kind"]]
    scores, best = score(oracle, key, vector)
    flip = bits(key, 32, 24) >= (1 + math.hypot(*vector)) * 2**23
    flip ^= (bits(key, 16, 16) & cell // groups).bit_count() % 2
    return 2 * directions * groups, [
        ((cell % groups) * directions + j) * 2 + ((scores[j] < 0) ^ flip) for j in best
    ]


def varint(number):
    number, written = 2 * number, b""
    while number > 127:
        number, written = number >> 7, written + bytes([number & 127 | 128])
    return written + bytes([number])


def work_out(parameters, ticket, point, coin):
    """Every step of one answer. `coin` stands for the secret draw."""
    slot, questions = ticket >> 48, parameters["round"]["questions"]
    (question,) = (one for one in questions if one["slots"][0] <= slot < one["slots"][1])
    oracle, key = question["oracle"], mix(ticket ^ question["seed"])
    encoded = encode(question["query"], embed(parameters["domain"], point), slot)
    if oracle["kind"] == "histogram":
        symbols, favoured = favour_item(oracle, key, encoded)
    else:
        symbols, favoured = favour_vector(oracle, key, *encoded)
    base = math.floor((2**32 - 1) / (symbols + len(favoured) * math.expm1(oracle["epsilon"])))
    bonus = math.floor(base * math.expm1(oracle["epsilon"]) * (1 - 1e-12))
    symbol = coin // base if coin < symbols * base else favoured[(coin - symbols * base) // bonus]
    report = varint(1) + bytes.fromhex(parameters["run"]) + varint(parameters["round"]["index"])
    report += ticket.to_bytes(8, "big") + varint(symbol)
    return {
        "key": f"{key:016x}",
        "favoured": favoured,
        "base": base,
        "bonus": bonus,
        "report": report.hex(),
    }
