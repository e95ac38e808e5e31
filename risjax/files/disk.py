from risjax.disk import *  # noqa: F403
