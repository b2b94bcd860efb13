"""Sciospec EIT16, EIT32, EIT64 and EIT128: see docs/instruments.md."""
