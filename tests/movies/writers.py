"""Writers of the microscopes' formats, with just the fields that a reader needs."""

import json
import struct

import numpy as np
import tifffile


def write_pages(path, images, **options):
    """A directory before each image, as acquisition programs write."""
    bigtiff = options.pop("bigtiff", False)
    descriptions = options.pop("descriptions", [None] * len(images))
    with tifffile.TiffWriter(path, bigtiff=bigtiff) as file:
        for image, description in zip(images, descriptions, strict=True):
            file.write(image, description=description, metadata=None, **options)


def write_ome_set(folder, parts, times=None):
    """One recording over several files, each of which describes all of them."""
    names = [f"set_{number + 1}.ome.tif" for number in range(len(parts))]
    starts = np.cumsum([0, *map(len, parts)])
    body = "".join(
        f'<TiffData FirstT="{starts[n]}" IFD="0" PlaneCount="{len(parts[n])}">'
        f'<UUID FileName="{name}">urn:uuid:{n}</UUID></TiffData>'
        for n, name in enumerate(names)
    )
    body += "".join(f'<Plane TheT="{t}" DeltaT="{time}"/>' for t, time in enumerate(times or ()))
    height, width = parts[0].shape[1:]
    for number, (name, part) in enumerate(zip(names, parts, strict=True)):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{number}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint16" '
            f'DimensionOrder="XYCZT" SizeX="{width}" SizeY="{height}" SizeZ="1" SizeC="1" '
            f'SizeT="{starts[-1]}"><Channel ID="Channel:0:0" SamplesPerPixel="1"/>{body}'
            "</Pixels></Image></OME>"
        )
        write_pages(folder / name, part, descriptions=[xml] + [None] * (len(part) - 1))
    return [folder / name for name in names]


def write_micromanager(path, summary, images):
    """``images`` has the (channel, slice, frame, position), pixels and elapsed ms of each."""
    text = json.dumps({"MicroManagerVersion": "2.0", **summary}).encode()
    index_at = 40 + len(text)
    place = index_at + 8 + 20 * len(images)
    index, pages = b"", b""
    for number, (where, image, elapsed) in enumerate(images):
        note = json.dumps({"ElapsedTime-ms": elapsed, "PixelSizeUm": 0.8}).encode() + b"\0"
        pixels_at = place + 162
        following = pixels_at + image.nbytes + len(note)
        height, width = image.shape
        values = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: pixels_at, 277: 1}
        values |= {278: height, 279: image.nbytes, 284: 1, 296: 1, 339: 1}
        index += struct.pack("<5I", *where, place)
        pages += struct.pack("<H", 13)
        pages += b"".join(struct.pack("<HHII", code, 4, 1, v) for code, v in values.items())
        pages += struct.pack("<HHII", 51123, 2, len(note), pixels_at + image.nbytes)
        pages += struct.pack("<I", following * (number + 1 < len(images))) + image.tobytes() + note
        place = following
    first = index_at + 8 + len(index)
    marks = (first, 54773648, index_at, 483765892, 0, 99384722, 0, 2355492, len(text))
    header = b"II*\0" + struct.pack("<9I", *marks) + text
    path.write_bytes(header + struct.pack("<II", 3453623, len(images)) + index + pages)


def write_his(path, frames, comments):
    with path.open("wb") as file:
        for frame, comment in zip(frames, comments, strict=True):
            height, width = frame.shape
            fields = (b"IM", len(comment), width, height, 0, 0, frame.itemsize, len(frames))
            file.write(struct.pack("<2s6HI", *fields).ljust(64, b"\0") + comment + frame.tobytes())


def write_dcimg(path, frames, times, *, old):
    """The counter covers four pixels of row 0 (old) or of row 3, which is the sensor's 1023."""
    count, height, width = frames.shape
    stored, row = frames.copy(), 0 if old else 3
    stored[:, row, :4] = 0xFFFF
    stamps = [struct.pack("<II", *divmod(round(time * 1e6), 10**6)) for time in times]
    four = [frame[row, :4].tobytes() for frame in frames]
    header, session = bytearray(128), bytearray(1024)
    struct.pack_into("<8sI20xIII", header, 0, b"DCIMG", 7 if old else 1 << 24, 1, count, 128)
    if old:
        sizes = (count, 2, width, 2 * width, height, frames[0].nbytes, 1024, 1024 + frames.nbytes)
        struct.pack_into("<II4xIIII8xIQ", session, 32, *sizes)
        footer, kept = bytearray(272), 272 + 12 * count
        struct.pack_into("<Q24xI", footer, 8, 160, kept + 8 * count)
        struct.pack_into("<Q4xIQ", footer, 160 + 88, kept, 0, 8)
        body = stored.tobytes() + footer + bytes(4 * count) + b"".join(stamps + four)
    else:
        sizes = (count, 2, width, height, 2 * width, frames[0].nbytes, 1024)
        struct.pack_into("<II4xIIII8xQ", session, 60, *sizes)
        struct.pack_into("<4H", session, 712, 0, width, 1020, height)
        body = b"".join(
            stored[n].tobytes() + struct.pack("<I", n) + stamps[n] + four[n] + bytes(12)
            for n in range(count)
        )
    path.write_bytes(header + session + body)


def write_avi(path, frames, codec, stored_as, numbers=None):
    import av

    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, rate=25)
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], stored_as
        given = "rgb24" if frames.ndim == 4 else "gray16le" if frames.itemsize == 2 else "gray"
        for number, image in zip(numbers or range(len(frames)), frames, strict=True):
            frame = av.VideoFrame.from_ndarray(image, format=given)
            frame.pts = number
            file.mux(stream.encode(frame))
        file.mux(stream.encode())


def write_nd2(path, frames, *, declared=None, pixel_size=None, period_ms=50.0):
    """Version 3, with a time loop. ``frames`` is time × y × x × channel."""
    count, height, width, channels = frames.shape
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": 2 * width * channels}
    attributes |= {"uiComp": channels, "uiBpcInMemory": 16, "uiBpcSignificant": 16}
    plane = {"uiCompCount": 1, "pFluorescentProbe": {"m_uiColor": 0}}
    planes = {f"a{number}": plane for number in range(channels)}
    picture = {"bCalibrated": pixel_size is not None, "dCalibration": pixel_size or 0.0}
    picture["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": planes}
    loop = {"uiCount": declared or count, "dStart": 0.0, "dPeriod": period_ms, "dDuration": 0.0}
    chunks = {
        "ImageAttributesLV!": _lite("SLxImageAttributes", attributes | {"uiSequenceCount": count}),
        "ImageMetadataSeqLV|0!": _lite("SLxPictureMetadata", picture),
        "ImageMetadataLV!": _lite("SLxExperiment", {"eType": 1, "uLoopPars": loop}),
        "CustomData|AcqTimesCache!": (period_ms * np.arange(count)).tobytes(),
    }
    chunks |= {f"ImageDataSeq|{n}!": bytes(8) + frame.tobytes() for n, frame in enumerate(frames)}
    data = _chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"))
    index = b""
    for name, content in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(data), len(content))
        data += _chunk(name.encode().ljust(4072, b"\0"), content)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    path.write_bytes(data + _chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


def _chunk(name, content):
    return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(content)) + name + content


def _lite(name, value):
    """One entry of ND2's binary metadata."""
    kind, code = {bool: (1, "?"), int: (3, "I"), float: (6, "d"), dict: (11, "")}[type(value)]
    head = bytes([kind, len(name) + 1]) + (name + "\0").encode("utf-16-le")
    if code:
        return head + struct.pack("<" + code, value)
    body = b"".join(_lite(key, item) for key, item in value.items())
    sizes = struct.pack("<IQ", len(value), len(head) + 12 + len(body))
    return head + sizes + body + bytes(8 * len(value))
