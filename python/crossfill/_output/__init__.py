"""From a fitted model to numbers: in memory, streamed, lazy or one entry at a time."""
