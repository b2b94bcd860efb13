"""A simulator on a thread, which a test can freeze or unplug."""

import threading

from simulator.serve import Simulator


class Served(Simulator):
    def resume(self):
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self.serve, args=(self._stop.is_set,))
        self._thread.start()

    def freeze(self):
        self._stop.set()
        self._thread.join()

    def unplug(self):
        self.freeze()
        self.close()
