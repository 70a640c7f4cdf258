//! What a server may answer the commands that talk to a daemon, over a connection in memory.

use std::io;

use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

use crate::cli::client::{Client, News};
use crate::cli::remote::{neighbors, status};
use crate::cli::survey::matrix::{Matrix, Receiver};
use crate::cli::survey::{formats, heat_map};
use crate::cli::text;
use crate::cli::text::RecentGaps;
use crate::status::event::Event;

/// A whole HTTP answer, read as `status`, `neighbors`, `survey` and `watch` read it.
pub fn answer(bytes: &[u8]) {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_time().build().unwrap().block_on(async {
        if let Ok((status, _)) = answered_by(bytes).await.get("/").await {
            assert_is_printable(&status::describe(&status));
        }
        if let Ok((table, _)) = answered_by(bytes).await.get("/").await {
            assert_is_printable(&neighbors::describe(&table));
            survey(Receiver::new("a daemon".into(), Ok(table)));
        }
        let Ok(mut events) = answered_by(bytes).await.events(true).await else {
            return;
        };
        let (mut shown, mut recent_gaps) = (Vec::new(), RecentGaps::default());
        while let Ok(news @ (News::Event(_) | News::Alive)) = events.next().await {
            if let News::Event(json) = news
                && let Ok(event) = serde_json::from_str::<Event>(&json)
                && !recent_gaps.is_repeat(&event)
            {
                text::write(&mut shown, &event).unwrap();
            }
        }
        assert_is_printable(&String::from_utf8(shown).unwrap());
    });
}

fn survey(receiver: Receiver) {
    let matrix = Matrix::new(vec![receiver]);
    assert_is_printable(&formats::table(&matrix));
    assert!(formats::json(&matrix).parse::<serde_json::Value>().is_ok());
    assert!(!formats::graphml(&matrix).contains('\0'));
    formats::csv(&matrix).unwrap();
    heat_map::to_svg(&matrix).unwrap();
}

async fn answered_by(answer: &[u8]) -> Client {
    let (ours, mut theirs) = duplex(1 << 12);
    let answer = answer.to_vec();
    tokio::spawn(async move {
        theirs.read_u8().await?;
        theirs.write_all(&answer).await?;
        io::Result::Ok(())
    });
    Client::in_memory(ours).await.unwrap()
}

fn assert_is_printable(text: &str) {
    assert!(!text.contains(|c: char| c.is_control() && c != '\n'));
}
