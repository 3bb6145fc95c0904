//! Draws a grid of line charts as SVG, each against the chunk size and beside readahead.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const PANEL: (u32, u32) = (480, 320);
const HEAD_HEIGHT: u32 = 92;
const FONT: &str = "sans-serif";
const LEGEND_ENTRY_WIDTH: i32 = 112;
const LEGEND_ROW_HEIGHT: i32 = 20;
/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub struct Figure {
    pub title: String,
    pub subtitle: String,
    pub chunk_sizes: Vec<u32>,
    /// The name of each panel's first, second, ... line.
    pub line_names: Vec<String>,
    pub rows: Vec<Row>,
}

/// Panels that share a measure and its scale.
pub struct Row {
    pub measure: &'static str,
    pub readahead: f64,
    pub panels: Vec<Panel>,
}

pub struct Panel {
    pub title: String,
    /// For each line, a value per chunk size.
    pub lines: Vec<Vec<f64>>,
}

impl Figure {
    pub fn to_svg(&self) -> Result<String> {
        let columns = self.rows[0].panels.len();
        let width = PANEL.0 * columns.max(2) as u32;
        let per_row = (width as i32 - 20) / LEGEND_ENTRY_WIDTH;
        let head_height =
            HEAD_HEIGHT + (self.line_names.len() as i32 / per_row * LEGEND_ROW_HEIGHT) as u32;
        let mut svg = String::new();
        {
            let size = (width, head_height + PANEL.1 * self.rows.len() as u32);
            let whole = SVGBackend::with_string(&mut svg, size).into_drawing_area();
            whole.fill(&WHITE)?;
            let (head, body) = whole.split_vertically(head_height);
            self.draw_head(&head, per_row)?;
            let panels = self
                .rows
                .iter()
                .flat_map(|row| row.panels.iter().map(move |panel| (row, panel)));
            for (area, (row, panel)) in body
                .split_evenly((self.rows.len(), columns))
                .iter()
                .zip(panels)
            {
                self.draw_panel(area, row, panel)?;
            }
            whole.present()?;
        }
        Ok(svg)
    }

    fn draw_head(&self, area: &Area, per_row: i32) -> Result<()> {
        let font = |size| TextStyle::from((FONT, size)).pos(Pos::new(HPos::Left, VPos::Center));
        area.draw_text(&self.title, &font(24), (20, 22))?;
        area.draw_text(&self.subtitle, &font(16), (20, 48))?;
        let place = |slot: i32| {
            (
                20 + slot % per_row * LEGEND_ENTRY_WIDTH,
                76 + slot / per_row * LEGEND_ROW_HEIGHT,
            )
        };
        let (x, y) = place(0);
        for dash in [0, 14] {
            area.draw(&PathElement::new(
                [(x + dash, y), (x + dash + 8, y)],
                BLACK.stroke_width(2),
            ))?;
        }
        area.draw_text("readahead", &font(15), (x + 28, y))?;
        for (index, name) in self.line_names.iter().enumerate() {
            let (x, y) = place(index as i32 + 1);
            area.draw(&PathElement::new(
                [(x, y), (x + 22, y)],
                colour(index).stroke_width(2),
            ))?;
            area.draw(&Circle::new((x + 11, y), 3, colour(index).filled()))?;
            area.draw_text(name, &font(15), (x + 28, y))?;
        }
        Ok(())
    }

    fn draw_panel(&self, area: &Area, row: &Row, panel: &Panel) -> Result<()> {
        let values = row
            .panels
            .iter()
            .flat_map(|panel| panel.lines.iter().flatten());
        let highest = values.fold(row.readahead, |highest, &value| highest.max(value));
        let top = if highest > 0.0 { highest * 1.08 } else { 1.0 };
        let count = self.chunk_sizes.len();
        let (left, right) = (-0.4, count as f64 - 0.6);
        let mut chart = ChartBuilder::on(area)
            .caption(&panel.title, (FONT, 19))
            .margin(10)
            .x_label_area_size(44)
            .y_label_area_size(66)
            .build_cartesian_2d(left..right, 0.0..top)?;
        let chunk_label = |x: &f64| match self.chunk_sizes.get(x.round() as usize) {
            Some(size) if (x - x.round()).abs() < 1e-6 => size.to_string(),
            _ => String::new(),
        };
        let decimals = (1.5 - top.log10()).ceil().max(0.0) as usize;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.12))
            .x_labels(count + 1)
            .y_labels(7)
            .x_label_formatter(&chunk_label)
            .y_label_formatter(&|y| format!("{y:.decimals$}"))
            .x_desc("chunk size (pages)")
            .y_desc(row.measure)
            .label_style((FONT, 15))
            .draw()?;
        for (index, line) in panel.lines.iter().enumerate() {
            let points = line.iter().enumerate().map(|(x, &y)| (x as f64, y));
            chart.draw_series(LineSeries::new(
                points.clone(),
                colour(index).stroke_width(2),
            ))?;
            chart.draw_series(points.map(|point| Circle::new(point, 3, colour(index).filled())))?;
        }
        let baseline = [(left, row.readahead), (right, row.readahead)];
        chart.draw_series(DashedLineSeries::new(baseline, 8, 6, BLACK.stroke_width(2)))?;
        Ok(())
    }
}

/// Each further round through the colours is darker.
fn colour(index: usize) -> RGBColor {
    let RGBColor(red, green, blue) = COLOURS[index % COLOURS.len()];
    let darken = |value: u8| (usize::from(value) / (1 + index / COLOURS.len())) as u8;
    RGBColor(darken(red), darken(green), darken(blue))
}
