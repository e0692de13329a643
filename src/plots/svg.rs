//! What the SVG plots share.

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::error::Result;

/// Okabe and Ito's colours, which stay distinct under colour blindness.
pub const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];
pub const GRID: RGBColor = RGBColor(225, 225, 225);
const WIDTH: u32 = 640;

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Painted = std::result::Result<(), Box<dyn std::error::Error>>;

pub fn picture(height: u32, paint: impl FnOnce(&Area) -> Painted) -> Result<String> {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
    area.fill(&WHITE).map_err(super::not_drawn)?;
    paint(&area).and_then(|()| Ok(area.present()?)).map_err(super::not_drawn)?;
    drop(area);
    Ok(svg)
}
