"""Private layer: pictures of fields, behind `field.xg.plot()` and `xgyrator plot`."""
