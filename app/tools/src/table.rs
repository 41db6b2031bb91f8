//! Tables for people.

use std::fmt;

/// Columns that hold only numbers are set flush right, and those with nothing to say are left out.
pub struct Table {
    heading: Vec<&'static str>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(heading: &[&'static str]) -> Self {
        Self { heading: heading.to_vec(), rows: Vec::new() }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cells = |column: usize| {
            self.rows.iter().filter_map(move |row| row.get(column)).filter(|cell| !cell.is_empty())
        };
        let is_number = |cell: &String| {
            cell.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
                && cell.matches('.').count() < 2
        };
        let layout = |(column, title): (usize, &&str)| {
            let widest = cells(column).map(|cell| cell.chars().count()).max()?;
            Some((column, widest.max(title.chars().count()), cells(column).all(is_number)))
        };
        let columns: Vec<_> = self.heading.iter().enumerate().filter_map(layout).collect();
        let heading: Vec<String> = self.heading.iter().map(ToString::to_string).collect();
        for row in [&heading].into_iter().chain(&self.rows) {
            let mut line = String::new();
            for &(column, width, numeric) in &columns {
                let cell = row.get(column).map_or("", String::as_str);
                line +=
                    &if numeric { format!("{cell:>width$}  ") } else { format!("{cell:width$}  ") };
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_flush_right_and_empty_columns_vanish() {
        let mut table = Table::new(&["PORT", "VLAN", "RX"]);
        table.row(["lan", "", "1000"].map(String::from));
        table.row(["core0", "", "7"].map(String::from));
        assert_eq!(table.to_string(), "PORT     RX\nlan    1000\ncore0     7\n");
    }
}
