"""gcp-storage-emulator on loopback: `gcs_server.py PORT`."""

import sys
import threading

from gcp_storage_emulator.server import create_server

create_server("127.0.0.1", int(sys.argv[1]), in_memory=True).start()
print("Running", flush=True)
threading.Event().wait()
