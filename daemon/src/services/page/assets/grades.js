// The shades of a link's strength. Each has a colour in the style sheet.

export const GRADES = [
  { style: "weak", label: "under 15 dB", below_db: 15 },
  { style: "fair", label: "15 to 30 dB", below_db: 30 },
  { style: "strong", label: "30 dB or more", below_db: Number.POSITIVE_INFINITY },
];

/** @param {number} snr_db */
export const gradeOf = (snr_db) => GRADES.find(({ below_db }) => snr_db < below_db)?.style ?? "";
