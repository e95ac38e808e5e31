"""Where to hang panels: candidates and searches."""
