//! The files that `detect` writes besides its events: annotations, a spreadsheet, a picture and
//! the residual.

mod residual;
mod spreadsheet;
mod timeline;

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::Args;
use crossbeam_channel::Sender;
use num_complex::Complex32;
use rollcall_dsp::Report;
use rollcall_files::atomic;
use rollcall_files::paths::is_same_file;
use rollcall_recordings::Storage;
use rollcall_recordings::sigmf::Pair;
use rollcall_recordings::sigmf::annotate::Annotations;

use crate::config::Config;
use crate::source::StreamInfo;
use crate::status::event::Gap;
pub use residual::Provenance;
use residual::ResidualFile;
use spreadsheet::Spreadsheet;
use timeline::Timeline;

#[derive(Debug, Args)]
#[command(next_help_heading = "Files to write")]
pub struct ExportArgs {
    /// Add the bursts to the recording's SigMF metadata, which a raw or WAV file gets beside it
    #[arg(long)]
    annotate: bool,
    /// Write a spreadsheet with a row for each burst
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Draw who sent when
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Write what is left once the bursts are cancelled, as a new SigMF recording
    #[arg(long, value_name = "FILE")]
    residual: Option<PathBuf>,
}

/// The files that were asked for.
pub struct Exports {
    title: String,
    annotations: Option<Annotations>,
    spreadsheet: Option<Spreadsheet>,
    plot: Option<(PathBuf, Timeline)>,
    residual: Option<ResidualFile>,
}

impl Exports {
    /// Refuses whatever could not be written, or would overwrite the recording or the config, and
    /// then touches nothing. Otherwise it empties the spreadsheet.
    pub fn open(
        args: &ExportArgs,
        storage: &Storage,
        info: StreamInfo,
        provenance: Provenance,
        config_file: Option<&Path>,
        config: &Config,
    ) -> anyhow::Result<Self> {
        let air = &config.air;
        let pair = args.residual.as_deref().map(Pair::named);
        let annotations = args
            .annotate
            .then(|| Annotations::plan(storage, &info.input(), info.total_samples, air));
        let annotations = annotations.transpose()?;

        let mut taken: Vec<(&Path, &str)> = Vec::new();
        taken.extend(storage.files().map(|file| (file, "the recording")));
        taken.extend(config_file.map(|file| (file, "the config")));
        let annotated = annotations.iter().flat_map(Annotations::files);
        taken.extend(annotated.map(|file| (file, "what --annotate writes")));
        if let Some((name, pair)) = args.residual.as_ref().zip(pair.as_ref()) {
            check_is_free("--residual", name, &[])?;
            for file in [&pair.meta, &pair.data] {
                check_is_free("--residual", file, &taken)?;
                taken.push((file, "the residual"));
            }
        }
        for (flag, path) in [("--csv", &args.csv), ("--plot", &args.plot)] {
            if let Some(path) = path {
                check_is_free(flag, path, &taken)?;
                taken.push((path, "the spreadsheet"));
            }
        }
        if let Some(path) = &args.plot {
            let extension = path.extension().unwrap_or_default();
            ensure!(
                extension.eq_ignore_ascii_case("svg"),
                "--plot draws SVG, so give it a name that ends in .svg"
            );
            atomic::check_replaceable(path)?;
        }
        // If the spreadsheet then fails, this removes its empty files again.
        let create = |name| ResidualFile::create(name, info, provenance, config);
        let residual = args.residual.as_deref().map(create).transpose()?;
        let name = storage.data.file_name();
        Ok(Self {
            title: name.unwrap_or_default().to_string_lossy().into(),
            annotations,
            spreadsheet: args.csv.as_deref().map(Spreadsheet::create).transpose()?,
            plot: (args.plot.clone()).map(|path| (path, Timeline::new(air.burst_s()))),
            residual,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.annotations.is_none()
            && self.spreadsheet.is_none()
            && self.plot.is_none()
            && self.residual.is_none()
    }

    /// Where the pipeline must send each block's residual, if that is wanted.
    pub fn residual_inlet(&self) -> Option<Sender<Vec<Complex32>>> {
        self.residual.as_ref().map(|file| file.inlet.clone())
    }

    pub fn add(&mut self, gaps: &[Gap], report: &Report) {
        if let Some(annotations) = &mut self.annotations {
            annotations.add(&report.detections);
        }
        if let Some(spreadsheet) = &mut self.spreadsheet {
            spreadsheet.add(&report.detections);
        }
        if let Some((_, timeline)) = &mut self.plot {
            timeline.add(gaps, report);
        }
        if let Some(residual) = &mut self.residual {
            residual.add(gaps, report);
        }
    }

    /// Writes each file, whatever becomes of the others. `is_whole` says that the recording was
    /// read to its end: annotations of a part must not replace those of the whole.
    pub fn finish(&mut self, is_whole: bool) -> anyhow::Result<()> {
        let annotated = match self.annotations.take() {
            Some(annotations) if is_whole => annotations.write(),
            Some(_) => {
                tracing::warn!("the recording was not read to its end, so it is not annotated");
                Ok(())
            }
            None => Ok(()),
        };
        let listed = self.spreadsheet.take().map_or(Ok(()), Spreadsheet::finish);
        let drawn = self.plot.take().map_or(Ok(()), |(path, timeline)| {
            let svg = timeline
                .to_svg(&self.title)
                .context("cannot draw the plot")?;
            atomic::replace(&path, &svg)
        });
        let left = self.residual.take().map_or(Ok(()), ResidualFile::finish);
        annotated.and(listed).and(drawn).and(left)
    }
}

fn check_is_free(flag: &str, path: &Path, taken: &[(&Path, &str)]) -> anyhow::Result<()> {
    ensure!(
        path != Path::new("-"),
        "standard output has the events, so give {flag} the name of a file"
    );
    for (file, what) in taken {
        ensure!(
            !is_same_file(path, file),
            "{flag} {path:?} would overwrite {what}; give it another name"
        );
    }
    Ok(())
}
