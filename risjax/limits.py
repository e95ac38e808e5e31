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
