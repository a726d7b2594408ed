"""Random cells, with every kind of law, limit and loss."""

import math

import numpy as np

from twin.model.cell import Cell


def _surface_runs(rng, today, life_min):
    """A central composite design about today's conditions, on a random and often saddle-shaped surface."""
    corners = [(a, b, c) for a in (-1, 1) for b in (-1, 1) for c in (-1, 1)]
    coded = np.array([*corners, *(1.682 * np.eye(3)), *(-1.682 * np.eye(3)), (0, 0, 0)])
    bends = rng.normal(0, 0.12, (3, 3))
    return [
        dict(zip(("speed_m_min", "feed_mm", "depth_mm"), map(float, today * (1 + 0.25 * c)), strict=True))
        | {"life_min": life_min * math.exp(c @ bends @ c - c @ (0.4, 0.2, 0.1))}
        | {"ra_um": math.exp(0.3 * c[1] + rng.normal(0, 0.1)), "rt_um": 5 * math.exp(0.3 * c[1] + rng.normal(0, 0.1))}
        for c in coded
    ]


def _operation(rng, name, kind):
    def maybe(key, value, chance=0.4):
        return {key: value} if rng.random() < chance else {}

    def span(figure):
        return [figure * rng.uniform(0.3, 0.9), figure * rng.uniform(1.1, 2.5)]

    today = speed, feed, depth = np.array([rng.uniform(80, 350), rng.uniform(0.1, 0.3), rng.uniform(0.5, 3)]).tolist()
    life_min, x, a, b = rng.uniform(3, 60), rng.uniform(0.8, 6), rng.uniform(0.3, 3), rng.uniform(0, 1)
    laws = [
        {"x": x, "K": life_min * speed**x * feed**a * depth**b, "feed_exponent": a, "depth_exponent": b},
        {"law": "surface", "runs": _surface_runs(rng, np.array(today), life_min)},
        {"law": "colding", "K": math.log(speed) + 1, "H": -2.5, "M": rng.uniform(0.5, 3), "N0": 0.3, "L": -0.04}
        if kind == "lathe"
        else {"law": "milling", "cs": speed * rng.uniform(0.3, 0.8), "n": rng.uniform(0.15, 0.4), "g": 0.14, "w": 0.28},
    ]
    life = laws[rng.integers(3)]
    models = [
        {"model": "ideal"},
        {"model": "ploughing", "material": str(rng.choice(["AISI 4140", "Ti6Al4V", "A48-40B"]))},
    ]
    roughness = (
        models[rng.integers(2)] if kind == "lathe" else {"model": str(rng.choice(["face-mill", "round-insert"]))}
    )
    quality = {"size_loss_per_mm2": rng.uniform(0, 50), "ra_loss_per_um2": 0.1, "ra_growth_um": rng.uniform(0, 5)}
    return (
        {"name": name, "machine": "m", "tool": name, "diameter_mm": 50, "length_mm": rng.uniform(30, 600)}
        | {"speed_m_min": speed, "feed_mm": feed, "depth_mm": depth, "wear_limit_mm": 0.3, "kc_n_mm2": 2000}
        | {"life": life, "roughness": {"model": "surface"} if "runs" in life else roughness}
        | {"handling_min": {"mean": 0.4, "sd": 0.05}}
        | ({"width_mm": 30} if kind == "mill" else {})
        | maybe("speed_range_m_min", span(speed), 0.9)
        | maybe("feed_range_mm", span(feed), 0.7)
        | maybe("depth_range_mm", span(depth))
        | maybe("wear_limit_range_mm", [0.05, 0.4], 0.2)
        | maybe("quality", quality | maybe("per", "cutting_min"))
        | maybe("max_ra_um", rng.uniform(1, 6), 0.6)
        | maybe("min_life_min", life_min * rng.uniform(0.5, 2))
        | maybe("breaks_per_cutting_hour", rng.uniform(0, 2))
        | maybe("breakage_cost", rng.uniform(0, 50))
    )


def random_cell(seed, **keys):
    rng = np.random.default_rng(seed)

    def some(**figures):
        return {key: figure for key, figure in figures.items() if rng.random() < 0.4}

    def scattered(low, high):
        return {"mean": (mean := rng.uniform(low, high)), "sd": mean * rng.uniform(0, 0.2)}

    kind, names = str(rng.choice(["lathe", "mill"])), ["first", "second"][: rng.integers(1, 3)]
    machine = {"kind": kind, "hourly_rate": scattered(30, 120), "setup_min": scattered(0.1, 90), "switch_min": 0.1}
    machine |= some(
        max_power_kw=rng.uniform(2, 12), max_rpm=rng.uniform(900, 3000), max_feed_mm_min=rng.uniform(300, 2000)
    )
    machine |= some(scrap_rate=0.05, downtime_rate=0.1, rate_loss=0.1, utilisation=0.8, standing_hourly_rate=30)
    tools = {
        name: {"edge_cost": scattered(1, 20), "change_min": scattered(0.2, 10), "teeth": 3, "clearance_angle_deg": 2}
        | {"nose_radius_mm": float(rng.choice([0.4, 0.8, 1.2]))}
        | some(max_force_n=rng.uniform(800, 5000))
        for name in names
    }
    part = {"batch_size": scattered(5, 600), "price": rng.uniform(2, 30), "target_cost": rng.uniform(1, 8)}
    return Cell.model_validate(
        {"name": "random", "changes": str(rng.choice(["average", "whole"])), "machines": {"m": machine}, "tools": tools}
        | {"parts": {"piece": part | {"operations": [_operation(rng, name, kind) for name in names]}}}
        | keys
    )
