//! As much of Markdown as the manual's figures need.

use anyhow::{Context, Result, ensure};

const BEGIN: &str = "<!-- bench: ";
const END: &str = "<!-- end -->";

/// Replaces what stands between `<!-- bench: NAME -->` and `<!-- end -->` by `block(NAME)`.
pub fn replace_blocks(page: &str, block: impl Fn(&str) -> Result<String>) -> Result<String> {
    let (mut text, mut lines, mut found) = (String::new(), page.lines(), false);
    while let Some(line) = lines.next() {
        text += &format!("{line}\n");
        if let Some(name) = line.strip_prefix(BEGIN).and_then(|rest| rest.strip_suffix(" -->")) {
            let next_mark = lines.find(|line| *line == END || line.starts_with(BEGIN));
            next_mark
                .filter(|mark| *mark == END)
                .with_context(|| format!("{line} lacks its {END}"))?;
            text += &format!("{}\n{END}\n", block(name)?);
            found = true;
        }
    }
    ensure!(found, "it has no line such as `{BEGIN}headline -->`");
    Ok(text)
}

/// A column without a value is left out.
pub fn table(heading: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let rows: Vec<Vec<String>> = rows.into_iter().collect();
    if rows.is_empty() {
        return "This run did not measure it.".to_owned();
    }
    let columns: Vec<usize> =
        (0..heading.len()).filter(|n| rows.iter().any(|row| !row[*n].is_empty())).collect();
    let line = |row: &[String]| {
        let cells: Vec<&str> = columns.iter().map(|n| row[*n].as_str()).collect();
        format!("| {} |", cells.join(" | "))
    };
    let heading: Vec<String> = heading.iter().map(ToString::to_string).collect();
    let mut lines = vec![line(&heading), "|---".repeat(columns.len()) + "|"];
    lines.extend(rows.iter().map(|row| line(row)));
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_between_the_marks_is_replaced() {
        let fill = |page: &str| replace_blocks(page, |name| Ok(name.to_uppercase()));
        let page = "a\n<!-- bench: x -->\nold\nolder\n<!-- end -->\nb\n";
        assert_eq!(fill(page).unwrap(), "a\n<!-- bench: x -->\nX\n<!-- end -->\nb\n");
        // Otherwise the prose up to the next table's end would be lost.
        assert!(fill(&format!("<!-- bench: y -->\nprose\n{page}")).is_err());
        assert!(fill("no marks\n").is_err());
    }

    #[test]
    fn a_column_without_a_value_is_left_out() {
        let row = ["a", "", "1"].map(String::from).into();
        assert_eq!(table(&["A", "B", "C"], [row]), "| A | C |\n|---|---|\n| a | 1 |");
    }
}
