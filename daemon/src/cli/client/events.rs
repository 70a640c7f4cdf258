//! Reads a daemon's stream of events.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Context, ensure};
use http_body_util::BodyExt;
use hyper::body::Incoming;

use super::{Endpoint, MAX_ANSWER_BYTES, not_a_daemon, within};
use crate::services::http::KEEP_ALIVE;

pub enum News {
    /// As JSON.
    Event(String),
    Alive,
    /// The daemon has closed the stream in good order.
    End,
}

pub struct Events {
    body: Incoming,
    endpoint: Endpoint,
    patience: Duration,
    unread: VecDeque<u8>,
}

impl Events {
    pub(super) fn new(body: Incoming, endpoint: Endpoint, patience: Duration) -> Self {
        Self {
            body,
            endpoint,
            patience: patience.saturating_add(KEEP_ALIVE),
            unread: VecDeque::new(),
        }
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    pub async fn next(&mut self) -> anyhow::Result<News> {
        Ok(match self.next_line().await? {
            None => News::End,
            Some(line) => match line.strip_prefix("data:") {
                Some(json) => News::Event(json.trim().into()),
                None => News::Alive,
            },
        })
    }

    async fn next_line(&mut self) -> anyhow::Result<Option<String>> {
        let mut searched = 0;
        loop {
            if let Some(more) = (self.unread.range(searched..)).position(|&byte| byte == b'\n') {
                let line: Vec<u8> = self.unread.drain(..=searched + more).collect();
                return Ok(Some(String::from_utf8_lossy(&line).into()));
            }
            searched = self.unread.len();
            ensure!(searched <= MAX_ANSWER_BYTES, not_a_daemon(&self.endpoint));
            let frame = within(self.patience, &self.endpoint, self.body.frame()).await?;
            let Some(frame) = frame else {
                return Ok(None);
            };
            let frame = frame.ok().with_context(|| {
                let causes = "the daemon is gone, or we read too slowly";
                format!("the events from {} broke off: {causes}", self.endpoint)
            })?;
            self.unread.extend(frame.into_data().unwrap_or_default());
        }
    }
}
