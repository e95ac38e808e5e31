"""Sizes past which risjax refuses at once, rather than run out of memory or time."""

TEXT_FILE_BYTES = 200 * 2**20
SCENE_FILE_BYTES = 20 * 2**20
SEGMENTS = 100_000  # outline edges, walls, polygon edges and circles of one scene
SCENE_METRES = 5_000  # float32 resolves half a millimetre at this size
GRID_SIDE = 8_192
PANELS = 256
USERS = 256
PANEL_ELEMENTS = 2**20
STATION_ELEMENTS = 4_096
CHANNEL_ENTRIES = 2**27  # panels x elements x (antennas + users) of one drop
CODEBOOK_BEAMS = 2**22
SUBSETS = 2_000_000  # that a full search may enumerate
SEARCH_WORDS = 2 * 10**10  # subsets x 32-cell words that a full search may count
PLAN_SEGMENTS = 5_000_000  # of a whole drawing, with its blocks expanded and its curves flattened
PLAN_WALL_SEGMENTS = 300_000  # of its chosen layers
PLAN_NEIGHBOURS = 3_000_000  # pairs of wall lines that cross or nearly touch
BLOCK_NESTING = 32
NLOS_PATHS = 256
PHASE_BITS = 16
STATIONS = 64
