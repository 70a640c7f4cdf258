//! `rollcall neighbors`: a running daemon's table.

use super::{QueryArgs, printable_json, run};
use crate::cli::print;
use crate::cli::text::{count, write_table};
use crate::process::failure::Failure;
use crate::services::http::status::Table;

pub fn neighbors(args: &QueryArgs) -> Result<(), Failure> {
    run(async {
        let client = args.connect().await?;
        let (table, json) = client.get::<Table>("/api/v1/neighbors").await?;
        match args.json {
            true => print(printable_json(&json)),
            false => print(describe(&table)),
        }
    })
}

pub fn describe(table: &Table) -> String {
    let mut rows = Vec::new();
    // Writing to memory cannot fail.
    let _ = write_table(&mut rows, &table.neighbors);
    let rows = String::from_utf8_lossy(&rows);
    let total = count(table.neighbors.len() as u64, "neighbor");
    let as_of = format!("as of {:.3} s", table.time_s);
    format!("{}{total} {as_of}", rows.trim_start_matches('\n'))
}
