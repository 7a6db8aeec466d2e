"""A MkDocs hook that keeps the menu in step with the pages under docs/."""


def on_files(files, config):
    pages = sorted(file.src_uri for file in files.documentation_pages())
    sections = {title: names for section in config.nav for title, names in section.items()}
    listed = {name for names in sections.values() for name in names}
    for page in pages:
        if page not in listed:
            sections["Benchmarks" if page.startswith("benchmarks/") else "Reference"].append(page)
    config.nav = [
        {title: [name for name in names if name in pages]} for title, names in sections.items()
    ]
    return files
