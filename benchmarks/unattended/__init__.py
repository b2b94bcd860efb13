"""Whether `ohmscope live` can be left alone: a fault campaign and a soak. Both need Linux."""
