"""Closes the loop on the whole swarm, since a field of one agent's state cannot see the others.

watch.py          Has anything happened to the swarm? That is all that a calm leg costs.
disturbances.py   Gusts and a steady push, by how the reports differ from what was commanded.
commanded.py      The motion that was commanded.
outlook.py        Where is the swarm heading, and is that a worse shape than was planned?
remedy.py         The rest of the leg, planned again. It is kept only if its shape is better.
healer.py         When each of these runs, and what is entered in the logbook.
"""
