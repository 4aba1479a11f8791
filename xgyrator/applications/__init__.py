"""Private layer: the code behind `xg.modes`, `xg.sampling`, `xg.watermark` and `xg.encryption`."""
