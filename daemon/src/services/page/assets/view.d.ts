// What the page reads of `page/view`. `../view.rs` is the other end.

export interface View {
  status: Status;
  silence_s: number | null;
  bin_s: number;
  neighbors: Neighbor[];
  quiet_slots_left: number | null;
  next_round_s: number | null;
  faults: Faults;
  rounds: Round[];
  changes: Change[];
  curve: Curve;
  slots: Slots;
  spectrum: Spectrum | null;
}

export interface Status {
  version: string;
  identity: {
    node: number | null;
    receiver: string;
    description: string;
    source: string;
    sends: boolean;
    frequency_hz: number | null;
    slot_s: number;
    bandwidth_hz: number;
    air: { code: string; nodes: number; chip_rate: number; acknowledge?: boolean };
  };
  uptime_s: number;
  time_s: number;
  health: { ok: boolean; reason: string | null };
  diagnosis?: { cause: string; message: string; time_s: number } | null;
  occupancy: Occupancy | null;
  phase: string;
  pace: { p_transmit: number; quiet_slots: number } | null;
  counters: {
    samples: number;
    thinned_samples: number;
    shed_samples: number;
    detections: number;
    duplicate_ids: number;
    bursts_scheduled: number;
    rounds: Record<string, number>;
    gaps: Record<string, number>;
  };
  radio: {
    up: boolean;
    reopens: number;
    noise_dbfs: number | null;
    level_dbfs: number | null;
    gain_db: number | null;
    clipped_samples: number;
    bursts: Record<string, number>;
  };
  stages: { name: string; threads: number; busy_s: number; queue_depth: number }[];
  reloads: { last_refused: boolean };
}

export interface Occupancy {
  share: number;
  loss_db: number;
  span_hz: number;
  by_frequency: number[];
}

export interface Faults {
  has_duplicate: boolean;
  are_saves_failing: boolean;
  reopens_in_last_minute: number;
  last_of_radio: string | null;
}

export interface Round {
  start_s: number;
  reason: string;
  end: RoundEnd | null;
}

export interface RoundEnd {
  time_s: number;
  reason: string;
  is_cut_short: boolean;
  slots: number;
  neighbors: number;
}

export interface Change {
  time_s: number;
  kind: "joined" | "left" | "cleared" | "two_way" | "one_way";
  count: number;
  nodes: number[];
}

export interface Neighbor {
  node: number;
  address: string | null;
  name: string | null;
  verified: boolean;
  first_heard_s: number;
  last_heard_s: number;
  bursts: number;
  snr_db: number;
  cfo_hz: number;
  delay_chips: number;
  confidence: number;
  restored: boolean;
  link: "two-way" | "one-way" | "unknown";
  reverse_snr_db: number | null;
  delivery_ratio: number | null;
  clipped: boolean;
  history_db: (number | null)[];
}

export interface LinkHistory {
  unix_time_s: number;
  samples: {
    unix_time_s: number;
    duration_s: number;
    snr_db: number | null;
    delivery_ratio: number | null;
  }[];
}

export interface Curve {
  start_s: number;
  end: RoundEnd | null;
  steps: [time_s: number, neighbors: number][];
}

export interface Slots {
  first: number;
  last: number;
  bursts: [slot: number, node: number][];
  gaps: [start: number, end: number][];
}

export interface Spectrum {
  sample_rate: number;
  offset_hz: number;
  resolution_hz: number;
  mean_dbfs: number[];
  peak_dbfs: number[];
}
