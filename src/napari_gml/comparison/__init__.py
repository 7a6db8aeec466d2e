"""Two recordings, or windows of one: matching, refitting and changes."""
