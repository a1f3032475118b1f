"""Runs a command, and stops it when standard input closes: that is, when its owner exits, however it does."""

import subprocess
import sys
import threading

if __name__ == "__main__":
    child = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL)

    def stop_when_input_closes() -> None:
        with open(0, "rb", buffering=0, closefd=False) as owner:
            owner.read()
        child.terminate()
        try:
            child.wait(20)
        except subprocess.TimeoutExpired:
            child.kill()

    threading.Thread(target=stop_when_input_closes, daemon=True).start()
    sys.exit(child.wait())
