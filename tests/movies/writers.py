"""Writers of the microscopes' formats, with just the fields that a reader needs."""

import json
import struct

import imagecodecs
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


def write_micromanager(path, summary, images, properties=None):
    """``images`` has the (channel, slice, frame, position), pixels and elapsed ms of each."""
    text = json.dumps({"MicroManagerVersion": "2.0", **summary}).encode()
    index_at = 40 + len(text)
    place = index_at + 8 + 20 * len(images)
    index, pages = b"", b""
    for number, (where, image, elapsed) in enumerate(images):
        tags = {"ElapsedTime-ms": elapsed, "PixelSizeUm": 0.8, **(properties or {})}
        note = json.dumps(tags).encode() + b"\0"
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


def write_dcimg(path, frames, times, *, old, footer=32, version=1):
    """The counter covers four pixels of row 0 (old) or of row 3, which is the sensor's 1023."""
    count, height, width = frames.shape
    stored, row = frames.copy(), 0 if old else 3
    if footer == 32:  # a USB camera, with a footer of 16, writes no counter
        stored[:, row, :4] = 0xFFFF
    stamps = [struct.pack("<II", *divmod(round(time * 1e6), 10**6)) for time in times]
    four = [frame[row, :4].tobytes() for frame in frames]
    header, session = bytearray(128), bytearray(1024)
    struct.pack_into("<8sI20xIII", header, 0, b"DCIMG", 7 if old else version << 24, 1, count, 128)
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
        struct.pack_into("<I", session, 124, footer)
        struct.pack_into("<4H", session, 712, 0, width, 1020, height)
        body = b"".join(
            stored[n].tobytes() + (struct.pack("<I", n) + stamps[n] + four[n] + bytes(12))[:footer]
            for n in range(count)
        )
    path.write_bytes(header + session + body)


def write_video(path, frames, codec, stored_as, numbers=None, **options):
    import av

    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, rate=25, options=options)
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], stored_as
        given = "rgb24" if frames.ndim == 4 else "gray16le" if frames.itemsize == 2 else "gray"
        for number, image in zip(numbers or range(len(frames)), frames, strict=True):
            frame = av.VideoFrame.from_ndarray(image, format=given)
            frame.pts = number
            file.mux(stream.encode(frame))
        file.mux(stream.encode())


def write_nd2(path, frames, *, declared=None, pixel_size=None, period_ms=50.0, colours=1):
    """Version 3, with a time loop. ``frames`` is time × y × x × (channels × colours)."""
    count, height, width, channels = frames.shape
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": 2 * width * channels}
    attributes |= {"uiComp": channels, "uiBpcInMemory": 16, "uiBpcSignificant": 16}
    plane = {"uiCompCount": colours, "pFluorescentProbe": {"m_uiColor": 0}}
    planes = {f"a{number}": plane for number in range(channels // colours)}
    picture = {"bCalibrated": pixel_size is not None, "dCalibration": pixel_size or 0.0}
    picture["sPicturePlanes"] = {"uiCount": len(planes), "sPlaneNew": planes}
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


def write_ndtiff(folder, images, per_file=10):
    """``images`` has the axes and the pixels of each. They go into several files, and the index."""
    index = b""
    for start in range(0, len(images), per_file):
        name = f"run_NDTiffStack{f'_{start // per_file}' if start else ''}.tif"
        summary = json.dumps({"PixelSize_um": 0.8}).encode()
        data = struct.pack("<5I", 483729, 3, 3, 2355492, len(summary)) + summary
        data = b"II*\0" + struct.pack("<I", 8 + len(data)) + data
        part = images[start : start + per_file]
        for number, (axes, image) in enumerate(part, 1):
            note = json.dumps({"Axes": axes, "ElapsedTime-ms": 50 * axes["time"]}).encode() + b"\0"
            pixels_at, (height, width) = len(data) + 126, image.shape
            note_at = pixels_at + image.nbytes
            values = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: pixels_at, 277: 1}
            values |= {278: height, 279: image.nbytes}
            data += struct.pack("<H", 10)
            data += b"".join(struct.pack("<HHII", code, 4, 1, v) for code, v in values.items())
            data += struct.pack("<HHII", 51123, 2, len(note), note_at)
            data += struct.pack("<I", (note_at + len(note)) * (number < len(part)))
            data += image.tobytes() + note
            for text in (json.dumps(axes).encode(), name.encode()):
                index += struct.pack("<I", len(text)) + text
            index += struct.pack("<8I", pixels_at, width, height, 1, 0, note_at, len(note) - 1, 0)
        (folder / name).write_bytes(data)
    (folder / "NDTiff.index").write_bytes(index)


def write_isxd(path, frames, count, *, raw=False, step_us=50_000, **timing):
    """``count`` includes the frames that ``timing`` lists as dropped or cropped."""
    ratio = {"num": 3, "den": 2}
    sides = dict(zip("yx", frames.shape[1:], strict=True))
    corner = {"num": 0, "den": 1}
    footer = {
        "type": 0,
        "dataType": {"uint16": 0, "float32": 1, "uint8": 2}[frames.dtype.name],
        "fileVersion": 1,
        "hasFrameHeaderFooter": raw,
        "extraProperties": {"producer": {"version": "1.3.0"}},
        "spacingInfo": {
            "numPixels": sides,
            "pixelSize": {"x": ratio, "y": ratio},
            "topLeft": {"x": corner, "y": corner},
        },
        "timingInfo": {
            "numTimes": count,
            "period": {"num": 50, "den": 1000},
            "start": {"secsSinceEpoch": corner, "utcOffset": 0},
            "dropped": [],
            "cropped": [],
            **timing,
        },
    }
    numbers = [n for n in range(count) if n not in timing.get("dropped", ())]
    data = b""
    for number, frame in zip(numbers, frames, strict=False):
        margin = np.zeros(2560 * raw, "<u2")
        if raw:
            margin[1272:1280] = np.array([10**6 + number * step_us], "<u8").view("u1") * np.uint16(
                16
            )
        data += margin.tobytes() + frame.tobytes() + margin.tobytes()
    text = json.dumps(footer).encode()
    path.write_bytes(data + text + b"\0" + struct.pack("<Q", len(text)))


def write_lif(path, images, scan=""):
    """``images`` has, by name, the axes (of M, T, Z, Y, X, S), the pixels and the times in s."""
    elements, blocks = "", b""
    for number, (name, (axes, pixels, times)) in enumerate(images.items()):
        steps = {"X": 0.5e-6, "Y": 0.5e-6, "Z": 2e-6, "T": 0.1, "M": 1}
        dimensions = "".join(
            f'<DimensionDescription DimID="{"_XYZT_____M".index(axis)}" NumberOfElements="{size}" '
            f'Origin="0" Length="{steps[axis] * (size - 1)}" Unit="" BitInc="0" BytesInc="{step}"/>'
            for axis, size, step in zip(axes, pixels.shape, pixels.strides, strict=True)
            if axis != "S"
        )
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="16" Min="0" Max="1" '
            f'NameOfMeasuredQuantity="" Unit="" LUTName="Green" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{2 * place}"/>'
            for place, tag in enumerate((1, 2, 3) if "S" in axes else (0,))
        )
        stamps = " ".join(f"{132_000_000_000_000_000 + round(time * 1e7):x}" for time in times)
        elements += (
            f'<Element Name="{name.strip()}"><Data><Image><ImageDescription><Channels>'
            f"{channels}</Channels>"
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
            f'<Attachment Name="Hardware"><ATLConfocalSettingDefinition {scan}/></Attachment>'
            f"<TimeStampList>{stamps}</TimeStampList></Image></Data>"
            f'<Memory Size="{pixels.nbytes}" MemoryBlockID="M{number}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 18, 0x2A, pixels.nbytes, 0x2A, 2)
        blocks += f"M{number}".encode("utf-16-le") + pixels.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        f"{elements}</Children></Element></LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    path.write_bytes(header + xml.encode("utf-16-le") + blocks)


def write_czi(path, images, metadata="", zstd=False):
    """``images`` has the place, such as {"T": 3}, the 16-bit pixels and the time in s of each."""

    def segment(kind, content):
        return struct.pack("<16sqq", kind, len(content), len(content)) + content

    body = segment(b"ZISRAWMETADATA", _czi_metadata(metadata))
    entries = []
    for place, image, time in images:
        extents = {"X": (0, image.shape[1]), "Y": (0, image.shape[0])}
        extents |= {axis: (start, 1) for axis, start in place.items()}
        entry = struct.pack("<2siqii6xi", b"DV", 1, 544 + len(body), 0, 6 * zstd, len(extents))
        for axis, (start, size) in extents.items():
            entry += struct.pack("<4siifi", axis.encode(), start, size, 0, size)
        data = image.tobytes()
        if zstd:
            data = b"\3\1\1" + imagecodecs.zstd_encode(data[::2] + data[1::2])
        stamp = f"<AcquisitionTime>2024-01-02T03:04:{time:010.7f}Z</AcquisitionTime>"
        tags = f"<METADATA><Tags>{stamp}</Tags></METADATA>".encode()
        head = struct.pack("<iiq", len(tags), 0, len(data)) + entry
        body += segment(b"ZISRAWSUBBLOCK", head.ljust(256, b"\0") + tags + data)
        entries.append(entry)
    header = struct.pack("<4i32xiqqiq", 1, 0, 0, 0, 0, 544 + len(body), 544, 0, 0).ljust(512, b"\0")
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    path.write_bytes(segment(b"ZISRAWFILE", header) + body + directory)


def _czi_metadata(text):
    xml = f"<ImageDocument><Metadata>{text}</Metadata></ImageDocument>".encode()
    return struct.pack("<ii248x", len(xml), 0) + xml
