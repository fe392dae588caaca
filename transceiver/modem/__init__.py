"""The modem: arrays in, arrays out. It knows no instrument, file or terminal."""
