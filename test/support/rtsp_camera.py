"""An IP camera on loopback: H.264 over RTSP's own TCP link (RFC 2326 and 6184), with a password."""

import base64
import socketserver
import struct
import threading
import time
from contextlib import contextmanager, suppress
from fractions import Fraction

import av

PASSWORD = "s3cret-Pa55"
_CREDENTIALS = base64.b64encode(f"crane:{PASSWORD}".encode()).decode()
_SDP = (
    "v=0\r\ns=crane\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:*\r\n"
)


def encode(images, key_interval):
    """Each gray image's NAL units, which are small enough for a packet each."""
    codec = av.CodecContext.create("libx264", "w")
    (codec.height, codec.width), codec.pix_fmt = images[0].shape, "yuv420p"
    codec.time_base, codec.gop_size, codec.thread_count = Fraction(1, 15), key_interval, 1
    codec.options = {"preset": "veryfast", "tune": "zerolatency", "slice-max-size": "1400"}
    frames = (av.VideoFrame.from_ndarray(image, "gray") for image in images)
    packets = [bytes(packet) for frame in frames for packet in codec.encode(frame)]
    return [[unit.rstrip(b"\0") for unit in each.split(b"\0\0\1")[1:]] for each in packets]


class _Session(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError):
            while request := "".join(
                iter(lambda: self.rfile.readline().decode().strip() + "\n", "\n")
            ):
                fields = dict(line.split(": ", 1) for line in request.splitlines()[1:])
                allowed = fields.get("Authorization") == f"Basic {_CREDENTIALS}"
                body = _SDP if allowed and request.startswith("DESCRIBE") else ""
                self.wfile.write(
                    f"RTSP/1.0 {'200 OK' if allowed else '401 Unauthorized'}\r\n"
                    f'CSeq: {fields["CSeq"]}\r\nWWW-Authenticate: Basic realm="crane"\r\n'
                    "Session: 1\r\nTransport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n"
                    f"Content-Length: {len(body)}\r\n\r\n{body}".encode()
                )
                if allowed and request.startswith("PLAY"):
                    return self._play(self.server)
        return None

    def _play(self, camera):
        sequence, begun = 0, time.time()
        for index, (t, units) in enumerate(zip(camera.times, camera.frames, strict=True)):
            due = camera.start + t
            if due < begun:
                continue
            time.sleep(max(due + camera.delays[index % len(camera.delays)] - time.time(), 0))
            if camera.cut.is_set():
                return
            for number, unit in enumerate(units, 1):
                sequence, last = (sequence + 1) % 2**16, number == len(units)
                rtp = struct.pack(">BBHII", 0x80, 96 + 128 * last, sequence, round(90000 * t), 1)
                self.wfile.write(struct.pack(">cBH", b"$", 0, len(rtp + unit)) + rtp + unit)


@contextmanager
def rtsp_camera(frames, times, delays=(0.0,)):
    """Frame i is exposed at `start + times[i]`, and sent a delay later, unless `cut` is set."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Session) as camera:
        camera.frames, camera.times, camera.delays = frames, times, delays
        camera.start, camera.cut, camera.daemon_threads = time.time(), threading.Event(), True
        camera.address = f"rtsp://crane:{PASSWORD}@127.0.0.1:{camera.server_address[1]}/video"
        threading.Thread(target=camera.serve_forever, args=(0.05,)).start()
        try:
            yield camera
        finally:
            camera.cut.set()
            camera.shutdown()
