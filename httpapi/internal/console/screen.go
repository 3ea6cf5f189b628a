package console

import (
	"strconv"
	"time"
)

// screen is what one page shows. The template leaves out the parts that are empty.
type screen struct {
	Style   string
	Menu    []link
	Section string

	Crumbs      []link
	Title, Lead string
	Actions     []link
	// Problem is the text of an error.
	Notice, Problem string

	Search  *formView
	Form    *formView
	Secrets []fact
	Facts   []fact
	Plot    *plot
	Tables  []table
	// JSON is the record as the API has it.
	JSON           string
	Previous, Next link
}

type link struct{ Text, Href, Class string }

// tone is the colour of a badge.
type tone string

const (
	good    tone = "good"
	warning tone = "warning"
	bad     tone = "bad"
	neutral tone = "neutral"
)

// cell is a value in a table or among the facts.
type cell struct {
	Text, Href string
	Tone       tone
	Code       bool
	Tags       []string
	Time       time.Time
}

type fact struct {
	Label string
	Value cell
}

type table struct {
	Title   string
	Actions []link
	Columns []string
	Rows    [][]cell
	// Empty stands in for the rows, and says what to do next. Note goes below.
	Empty, Note string
}

func plain(text string) cell      { return cell{Text: text} }
func when(at time.Time) cell      { return cell{Time: at} }
func tags(list []string) cell     { return cell{Tags: list} }
func linked(text, to string) cell { return cell{Text: text, Href: to} }

func enabledBadge(enabled bool) cell {
	if enabled {
		return cell{Text: "enabled", Tone: good}
	}
	return cell{Text: "disabled", Tone: bad}
}

// grouped writes a count with a comma between thousands.
func grouped(n int) string {
	text := strconv.Itoa(n)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}
