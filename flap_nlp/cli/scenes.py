"""`flap-nlp scenes`."""

import argparse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--presets", action="store_true", help="list the bundled sensors and vehicles instead")
    parser.add_argument("--show", metavar="NAME", help="print a bundled scene or preset, to start your own from")


def run(options: argparse.Namespace) -> int:
    from flap_nlp.config import bundled_files
    from flap_nlp.config.messages import suggestion
    from flap_nlp.errors import InputError
    from flap_nlp.text import read_text

    scenes, presets = bundled_files("scenes"), bundled_files("sensors") | bundled_files("vehicles")
    if options.show is not None:
        files = scenes | presets
        if options.show not in files:
            raise InputError(f"{options.show}: is not bundled; {suggestion(options.show, files)}")
        print(read_text(files[options.show]), end="")
        return 0
    files = presets if options.presets else scenes
    width = max(map(len, files))
    for name, path in files.items():
        print(f"{name:{width}}  {read_text(path).splitlines()[0].removeprefix('# ')}")
    return 0
