"""What long work is doing just now. The commands show it; a script may, through `logging`."""

import logging

log = logging.getLogger(__name__)


def doing(what: str) -> None:
    log.info(what)
