"""delay_line.py DEVICE SECONDS: hand each packet back to a TUN device, later.

Its two addresses are swapped, which changes no checksum. So a party that dials the device's far
end reaches one that listens on the near end, and real TCP feels the whole round trip.
"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000


def main(device: str, delay: float) -> None:
    tun = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH22x", device.encode(), IFF_TUN | IFF_NO_PI))
    print("ready", flush=True)
    held: deque[tuple[float, bytes]] = deque()
    while True:
        patience = max(held[0][0] - time.monotonic(), 0) if held else None
        if select.select([tun], [], [], patience)[0]:
            packet = os.read(tun, 1 << 16)
            if packet[0] >> 4 == 4:
                held.append((time.monotonic() + delay, packet))
        while held and held[0][0] <= time.monotonic():
            view = memoryview(held.popleft()[1])
            os.writev(tun, [view[:12], view[16:20], view[12:16], view[20:]])


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
