"""The binary wire format of docs/packed.md: frames, sections and records. It imports only `protocol`."""
