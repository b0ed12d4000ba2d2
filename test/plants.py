"""Simulated plants that have no preset, as tables."""

import math

import numpy as np


def write_table(path, rows):
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [",".join(repr(float(row[n])) if n in row else "" for n in names) for row in rows]
    path.write_text("\n".join([",".join(names), *lines]))
    return path


def boat(seconds, seed=0):
    """Uneven samples of a speed and a heading that wraps. The rudder acts 0.6 s late."""
    random, rows = np.random.default_rng(seed), []
    speed, heading, turn, thrust, rudders, due = 1.0, 0.0, 0.0, 0.5, [0.0] * 13, 0.0
    for step in range(20 * seconds):
        if step % 30 == 0:
            thrust, rudder, lamp = random.uniform((0.1, -0.4, 0.0), (1.0, 0.6, 1.0))
            rows.append({"t": step / 20, "thrust": thrust, "rudder": rudder, "lamp": lamp})
        if step / 20 >= due:
            due += random.uniform(0.15, 0.45)
            noisy = np.array([speed, heading]) + random.normal(0.0, [0.01, 0.003])
            wrapped = math.remainder(noisy[1], math.tau)
            rows.append({"t": step / 20 + 1e-4, "speed": noisy[0], "heading": wrapped})
        rudders = [*rudders[1:], rudder]
        heading += turn / 20
        turn += (0.5 * speed**2 * rudders[0] - 0.8 * turn) / 20
        speed += (1.2 * thrust - 0.3 * speed**2 - 0.8 * turn**2) / 20
    return rows


def slide(seconds, seed=0):
    """A mass with dry friction, of which the position is read at 50 Hz."""
    random, rows, position, velocity = np.random.default_rng(seed), [], 0.0, 0.0
    for step in range(500 * seconds):
        if step % 150 == 0:
            force = random.uniform(-3.0, 3.0)
        if step % 10 == 0:
            rows.append({"t": step / 500, "force": force, "x": position + 1e-4 * random.normal()})
        velocity += (force - 0.5 * velocity - 0.8 * math.tanh(velocity / 0.02)) / 500
        position += velocity / 500
    return rows
