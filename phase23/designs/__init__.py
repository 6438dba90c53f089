"""One package for each design, behind `protocol.design.Design`."""
