// What the network page reads of `page/view`. `cli/network/view.rs` is the other end.

export type Place = [x_m: number, y_m: number];

export type Link = [
  row: number,
  column: number,
  snr_db: number,
  link: string,
  delivery_ratio: number | null,
];

export interface View {
  version: string;
  rows: Row[];
  columns: Column[];
  links: Link[];
  tracks: Track[];
  shortfall: string | null;
}

export interface Row {
  daemon: number;
  name: string;
  url: string | null;
  frequency_hz: number | null;
  state: "asking" | "live" | "diagnosis" | "stalled" | "silent";
  message: string | null;
  answered_ago_s: number | null;
  column: number | null;
  place_m: Place | null;
}

export interface Column {
  key: string;
  node: number;
  name: string;
  place_m: Place | null;
}

export interface Track {
  node: number;
  points_m: Place[];
  radius_m: number | null;
  overdue_s: number;
}
