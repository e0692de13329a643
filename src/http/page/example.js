// A made-up table of flats to let, with gaps in numbers and in words.

const DISTRICTS = [["Old Town", 21], ["Harbour", 17], ["University", 14], ["Hillside", 11]];
const FLATS = 300;
const LOST = 0.08;

export function flats() {
  let state = 7;
  const random = () => (state = (state * 48271) % 2147483647) / 2147483647;
  const scatter = () => random() + random() + random() - 1.5;
  const row = (_, at) => {
    const [district, price] = DISTRICTS[Math.floor(random() * DISTRICTS.length)];
    const rooms = 1 + Math.floor(4 * random());
    const area = Math.round(14 + 21 * rooms + 12 * scatter());
    const built = Math.round(2065 - 8 * price + 30 * scatter());
    const cells = [district, rooms, area, built, built + 20 * scatter() > 1945 ? "yes" : "no", 10 * Math.round((area * (price + 2 * scatter())) / 10)];
    return [`F${101 + at}`, ...cells.map((cell) => (random() < LOST ? "" : cell))].join(",");
  };
  return new File([["flat,district,rooms,area_m2,built,lift,rent", ...Array.from({ length: FLATS }, row)].join("\n")], "flats.csv");
}
