//! Cuts a DBC into statements of tokens, so that a broken statement cannot spoil the next.

use std::str::FromStr;

/// What a comment or an attribute can be about. These also begin statements of their own.
const OBJECTS: [&str; 4] = ["BU_", "BO_", "SG_", "EV_"];
const KEYWORDS: [&str; 24] = [
    "VERSION",
    "NS_",
    "BS_",
    "CM_",
    "BA_",
    "BA_DEF_",
    "BA_DEF_DEF_",
    "BA_REL_",
    "BA_DEF_REL_",
    "BA_DEF_DEF_REL_",
    "BA_DEF_SGTYPE_",
    "BA_SGTYPE_",
    "VAL_",
    "VAL_TABLE_",
    "SIG_VALTYPE_",
    "SIG_GROUP_",
    "SIG_TYPE_REF_",
    "SG_MUL_VAL_",
    "SGTYPE_",
    "BO_TX_BU_",
    "ENVVAR_DATA_",
    "CAT_DEF_",
    "CAT_",
    "FILTER",
];
const MOST_TOKENS_BEFORE_UNIT: usize = 24;
const MARKS: [char; 9] = [':', ';', '|', '@', '(', ')', '[', ']', ','];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    /// A name, a number or a punctuation mark.
    Word(&'a str),
    /// What stood between quotes.
    Text(&'a str),
}

/// A keyword and the tokens after it, which are taken from the front.
pub struct Statement<'a> {
    pub keyword: &'a str,
    pub line: usize,
    tokens: Vec<Token<'a>>,
    taken: usize,
}

impl<'a> Statement<'a> {
    pub fn is_known(&self) -> bool {
        is_keyword(self.keyword)
    }

    /// Whether nothing is left but the closing semicolon.
    pub fn is_done(&self) -> bool {
        matches!(self.peek(), None | Some(Token::Word(";")))
    }

    pub fn peek(&self) -> Option<Token<'a>> {
        self.tokens.get(self.taken).copied()
    }

    /// Takes the next token if it is `word`.
    pub fn skip(&mut self, word: &str) -> bool {
        let found = self.peek() == Some(Token::Word(word));
        self.taken += usize::from(found);
        found
    }

    pub fn mark(&mut self, mark: &str) -> Result<(), String> {
        self.take(&format!("`{mark}`"), |token| (token == Token::Word(mark)).then_some(()))
    }

    pub fn word(&mut self, what: &str) -> Result<&'a str, String> {
        self.take(what, |token| match token {
            Token::Word(word) if !word.starts_with(MARKS) => Some(word),
            _ => None,
        })
    }

    pub fn number<T: FromStr>(&mut self, what: &str) -> Result<T, String> {
        self.take(what, |token| match token {
            Token::Word(word) => word.parse().ok(),
            Token::Text(_) => None,
        })
    }

    pub fn text(&mut self, what: &str) -> Result<String, String> {
        self.take(what, |token| match token {
            Token::Text(text) => Some(text.replace("\\\"", "\"")),
            Token::Word(_) => None,
        })
    }

    /// A word or a quoted text, as attributes have either.
    pub fn value(&mut self) -> Result<&'a str, String> {
        self.take("a value", |token| match token {
            Token::Word(";") => None,
            Token::Word(value) | Token::Text(value) => Some(value),
        })
    }

    pub fn take<T>(
        &mut self,
        what: &str,
        read: impl FnOnce(Token<'a>) -> Option<T>,
    ) -> Result<T, String> {
        let Some(token) = self.peek() else { return Err(format!("it ends before {what}")) };
        self.taken += 1;
        read(token).ok_or_else(|| {
            let (Token::Word(found) | Token::Text(found)) = token;
            let found: String = found.chars().take(40).flat_map(char::escape_debug).collect();
            format!("found `{found}` in place of {what}")
        })
    }

    /// Whether `BO_` or its like, coming next, belongs to this statement.
    fn awaits_object(&self) -> bool {
        matches!((self.keyword, self.tokens.len()), ("CM_" | "BA_DEF_", 0) | ("BA_", 1))
    }

    /// Whether a line that begins with no keyword can belong to this statement.
    fn may_continue(&self) -> bool {
        match self.keyword {
            "BO_" => self.tokens.len() < 4,
            "SG_" => {
                let has_unit = || self.tokens.iter().any(|token| matches!(token, Token::Text(_)));
                self.tokens.last() == Some(&Token::Word(","))
                    || self.tokens.len() < MOST_TOKENS_BEFORE_UNIT && !has_unit()
            }
            _ => true,
        }
    }
}

/// The statements of a text whose lines end in `\n`.
pub fn statements(text: &str) -> impl Iterator<Item = Statement<'_>> {
    let mut scanner = Scanner { rest: text, line: 1, fresh_line: true };
    std::iter::from_fn(move || {
        while scanner.peek_word() == Some(";") {
            scanner.token(false);
        }
        let line = scanner.line;
        let (Token::Word(keyword) | Token::Text(keyword)) = scanner.token(false)?;
        let mut statement = Statement { keyword, line, tokens: Vec::new(), taken: 0 };
        while let Some(word) = scanner.peek_word() {
            // NS_ lists the keywords that the file may use, a line each.
            let listed = keyword == "NS_" && scanner.ends_line(word);
            let own = listed || OBJECTS.contains(&word) && statement.awaits_object();
            let ends = if is_keyword(word) {
                !own && (scanner.fresh_line
                    || matches!(word, "BO_" | "SG_") && matches!(keyword, "BO_" | "SG_"))
            } else {
                scanner.fresh_line && word != "," && !statement.may_continue()
            };
            if ends {
                break;
            }
            statement.tokens.extend(scanner.token(keyword == "CM_"));
            if word == ";" {
                break;
            }
        }
        Some(statement)
    })
}

fn is_keyword(word: &str) -> bool {
    OBJECTS.contains(&word) || KEYWORDS.contains(&word)
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() || c.is_control() || matches!(c, '\u{feff}' | '\u{200b}')
}

fn first_word(text: &str) -> &str {
    let ends = |c| is_blank(c) || c == '"' || MARKS.contains(&c);
    &text[..text.find(ends).unwrap_or(text.len())]
}

struct Scanner<'a> {
    rest: &'a str,
    line: usize,
    /// No token has been taken from this line yet.
    fresh_line: bool,
}

impl<'a> Scanner<'a> {
    /// Skips blanks and `//` comments. Gives the next word or mark, or the quote that opens a text.
    fn peek_word(&mut self) -> Option<&'a str> {
        loop {
            self.advance(self.rest.find(|c| !is_blank(c)).unwrap_or(self.rest.len()));
            if !self.rest.starts_with("//") {
                break;
            }
            self.advance(self.rest.find('\n').unwrap_or(self.rest.len()));
        }
        match first_word(self.rest) {
            "" => self.rest.get(..1),
            word => Some(word),
        }
    }

    /// Whether nothing follows the word that was peeked on its line.
    fn ends_line(&self, word: &str) -> bool {
        let after = self.rest[word.len()..].trim_start_matches([' ', '\t']);
        after.is_empty() || after.starts_with('\n')
    }

    fn token(&mut self, comment: bool) -> Option<Token<'a>> {
        let word = self.peek_word()?;
        self.advance(word.len());
        let token = if word == "\"" {
            let text = &self.rest[..text_length(self.rest, comment)];
            self.advance(text.len());
            if !self.rest.starts_with('"') {
                return Some(Token::Text(text));
            }
            self.advance(1);
            Token::Text(text)
        } else {
            Token::Word(word)
        };
        self.fresh_line = false;
        Some(token)
    }

    fn advance(&mut self, bytes: usize) {
        let (passed, rest) = self.rest.split_at(bytes);
        let lines = passed.bytes().filter(|&byte| byte == b'\n').count();
        self.line += lines;
        self.fresh_line |= lines > 0;
        self.rest = rest;
    }
}

/// How far a quoted text runs. People leave quotes unescaped in comments, end a text with a
/// backslash, or forget to close it; none of these may swallow the statements that follow.
fn text_length(text: &str, comment: bool) -> usize {
    let spaces = [' ', '\t'];
    // A comment that is properly closed may quote statements.
    if comment
        && let Some(at) = text.find('"')
        && !text[..at].ends_with('\\')
        && text[at + 1..].trim_start_matches(spaces).starts_with(';')
    {
        return at;
    }
    for (at, found) in text.match_indices(['"', '\n']) {
        let after = text[at + 1..].trim_start_matches(spaces);
        let closes = if found == "\n" {
            let keyword = first_word(after);
            let object = after[keyword.len()..].trim_start_matches(spaces);
            keyword.ends_with('_') && is_keyword(keyword) && !object.starts_with('\n')
        } else if text[..at].ends_with('\\') {
            after
                .strip_prefix(';')
                .is_some_and(|end| end.trim_start_matches(spaces).starts_with('\n'))
        } else {
            !comment || after.is_empty() || after.starts_with(';')
        };
        if closes {
            return at;
        }
    }
    text.len()
}
