"""A word loses a letter, and heals. This draws it as healing.gif."""

import numpy as np
from PIL import Image, ImageDraw

from meanflow_swarm import Scenario, Simulation

source = {"shape": "disc", "width": 4}
scenario = Scenario(source=source, target={"text": "HEAL", "width": 16}, duration=8, hold=12)
swarm = Simulation(scenario, agents=3000, policy="learned", state_rate=10)

WIDTH, HEIGHT, PIXELS = 720, 240, 42  # the last for each metre
LOST_AT = 10.0


def picture():
    """The living in blue, and the lost in a red that fades."""
    fade = int(np.clip(90 * (swarm.time - LOST_AT), 0, 175))
    image = Image.new("P", (WIDTH, HEIGHT))
    image.putpalette([255, 255, 255, 20, 90, 190, 255, 80 + fade, 80 + fade])
    pen = ImageDraw.Draw(image)
    places = swarm.state * [PIXELS, -PIXELS] + [WIDTH / 2, HEIGHT / 2]
    for colour, shown in ((2, ~swarm.alive & (fade < 175)), (1, swarm.alive)):
        for x, y in places[shown]:
            pen.ellipse((x - 1.5, y - 1.5, x + 1.5, y + 1.5), colour)
    return image


frames = []
while not swarm.done:
    swarm.step()
    if swarm.time >= LOST_AT and swarm.alive.all():
        swarm.fail(np.flatnonzero(swarm.state[:, 0] < -4))
    frames.append(picture())
frames = frames[10::2]
frames[0].save("healing.gif", save_all=True, append_images=frames[1:], duration=80, loop=0)
result = swarm.result()
print(result)  # The word is whole, but a mission that has lost agents is never "complete".
