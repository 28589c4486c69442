"""The largest inputs that are accepted. Anything past them is refused before it is allocated."""

from .errors import InputError

AGENTS = 4_000_000
WHEELED_AGENTS = 100_000
ROUTED_AGENTS = 5_000  # among walls, where each goal has its own tree of routes
WINDOWS = 1_000
LEGS = 100
FRAMES = 250  # that a leg passes through
LEG_SECONDS = 86_400  # of a hold, and of a goal's duration
STATES = 24
LOCAL_NODES = 32  # that Fast DDS looks for when discovery is kept to one host
NODES = 64  # on one host, which holds about 100 DDS participants
SAMPLES = 300_000_000
FILE_BYTES = 256 * 2**20
LINE_LENGTH = 2_000_000  # in a table, a cloud or a mesh: more than a spreadsheet's widest row
YAML_BYTES = 2**20
YAML_DEPTH = 32
YAML_NODES = 200_000
PIXELS = 64_000_000
PICTURE_SIDE = 1_000_000  # pixels, as in libpng; filters take minutes on a longer strip
POINTS = 5_000_000
TEXT_CHARACTERS = 500
GOAL_BYTES = 32 * 2**10  # of a goal as text: about a second of YAML parsing at worst
GOAL_POINTS = 50_000  # in one message; a larger swarm takes a shape as text
GOAL_CLOUD_BYTES = 4 * 2**20  # room for that many points with fields that a goal does not use
GOAL_ID_CHARACTERS = 64  # a UUID with a prefix
MAGNITUDE = 1e30  # of any number, which float32 can then still hold


def require(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse `count` of something when it is over `limit`."""
    if count > limit:
        raise InputError(f"{count:,} {what} is over the limit of {limit:,}. {remedy}")
