//! Union and find.

/// Groups of things that have been linked to each other.
pub struct Groups {
    parents: Vec<usize>,
    count: usize,
}

impl Groups {
    pub fn new(count: usize) -> Self {
        Self { parents: (0..count).collect(), count }
    }

    #[inline]
    pub fn root(&mut self, mut at: usize) -> usize {
        while self.parents[at] != at {
            self.parents[at] = self.parents[self.parents[at]];
            at = self.parents[at];
        }
        at
    }

    /// Takes so many that will never be linked out of the count.
    pub fn leaving_out(self, count: usize) -> Self {
        Self { count: self.count - count, ..self }
    }

    /// Links all of `members`, and returns whether everything is now one group.
    pub fn link(&mut self, mut members: impl Iterator<Item = usize>) -> bool {
        if let Some(first) = members.next() {
            for other in members {
                let (a, b) = (self.root(first), self.root(other));
                self.count -= usize::from(a != b);
                self.parents[b] = a;
            }
        }
        self.count == 1
    }
}
