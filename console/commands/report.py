from coopreg.console import run_options as options


def report(folder: options.RunFolder) -> None:
    """Write DIR/report.html: the verdict and plots of a run, in one file that works offline."""
    from coopreg.console.report import write_report
    from coopreg.deploy.results.recording import open_recording

    print(write_report(open_recording(folder)))
