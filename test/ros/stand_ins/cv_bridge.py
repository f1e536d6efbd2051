"""The part of cv_bridge that the nodes use, for the ROS wheels, which lack it.

As upstream's, it knows only the named colour encodings, crops rows that are too short without a
word, and leaves a truncated image to NumPy's TypeError.
"""

import cv2
import numpy as np

# Channels, and the conversion to RGB.
_LAYOUTS = {
    "mono": (1, cv2.COLOR_GRAY2RGB),
    "rgb": (3, None),
    "bgr": (3, cv2.COLOR_BGR2RGB),
    "rgba": (4, cv2.COLOR_RGBA2RGB),
    "bgra": (4, cv2.COLOR_BGRA2RGB),
    "bayer_rggb": (1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2RGB),
}
_ENCODINGS = {
    **{f"{name}{bits}": (bits, *layout) for name, layout in _LAYOUTS.items() for bits in (8, 16)},
    "yuv422": (8, 2, cv2.COLOR_YUV2RGB_UYVY),
    "yuv422_yuy2": (8, 2, cv2.COLOR_YUV2RGB_YUY2),
}


class CvBridgeError(TypeError):
    pass


class CvBridge:
    def encoding_to_cvtype2(self, encoding):
        if encoding not in _ENCODINGS:
            raise CvBridgeError(f"[{encoding}] is not a color format")
        bits, channels, _ = _ENCODINGS[encoding]
        return (bits // 16) * 2 + 8 * (channels - 1)

    def imgmsg_to_cv2(self, img_msg, desired_encoding):
        assert desired_encoding == "rgb8"
        self.encoding_to_cvtype2(img_msg.encoding)
        bits, channels, conversion = _ENCODINGS[img_msg.encoding]
        kind = np.dtype(f"{'>' if img_msg.is_bigendian else '<'}u{bits // 8}")
        shape = img_msg.height, img_msg.step // kind.itemsize // channels, channels
        pixels = np.ndarray(shape, kind, img_msg.data)[:, : img_msg.width].astype(kind.name)
        try:
            rgb = pixels if conversion is None else cv2.cvtColor(pixels, conversion)
        except cv2.error as error:
            raise CvBridgeError(error) from None
        return rgb if bits == 8 else np.rint(rgb * (255 / 65535)).astype(np.uint8)
