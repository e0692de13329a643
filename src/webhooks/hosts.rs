//! Where webhooks may go.

use anyhow::Context;
use reqwest::Url;

use crate::error::{Error, Result, quoted};

/// Hosts as URLs spell them, each with the one port that it may be called on, or with any.
pub struct Hosts(Vec<(String, Option<u16>)>);

impl Hosts {
    pub fn new(listed: &[String]) -> anyhow::Result<Self> {
        let parse = |entry: &String| {
            let entry = entry.trim();
            let bracketed = if entry.parse::<std::net::Ipv6Addr>().is_ok() {
                format!("[{entry}]")
            } else {
                entry.to_owned()
            };
            let port = bracketed.rsplit_once(':').and_then(|(_, port)| port.parse().ok());
            let url = Url::parse(&format!("http://{bracketed}"))
                .ok()
                .filter(|_| !entry.contains(['/', '@', '*', '?', '#']));
            let host = url.and_then(|url| url.host_str().map(str::to_owned));
            host.map(|host| (host, port)).with_context(|| {
                format!("--webhook-hosts takes host names or addresses, and {} is neither", quoted(entry))
            })
        };
        listed.iter().map(parse).collect::<anyhow::Result<_>>().map(Self)
    }

    /// The URL as it will be called, if it may be.
    pub fn check(&self, url: &str) -> Result<Url> {
        let refuse = |detail: String| Err(Error::invalid("webhook", detail));
        let Some(url) = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https")) else {
            return refuse(format!("webhook must be an http or https URL, not {}.", quoted(url)));
        };
        let is_listed = |(host, port): &(String, Option<u16>)| {
            url.host_str() == Some(host) && port.is_none_or(|port| url.port_or_known_default() == Some(port))
        };
        if self.0.is_empty() {
            refuse(
                "This server calls no webhooks. Start it with --webhook-hosts and --webhook-secret-file."
                    .to_owned(),
            )
        } else if !self.0.iter().any(is_listed) {
            refuse(format!("{} is not among this server's --webhook-hosts.", quoted(url.authority())))
        } else if !url.username().is_empty() || url.password().is_some() {
            refuse("webhook must hold no user name or password. The call is signed instead.".to_owned())
        } else {
            Ok(url)
        }
    }
}

#[test]
fn only_listed_hosts_and_ports_pass() {
    let hosts = Hosts::new(&["Hooks.example", "127.0.0.1:80", "::1"].map(str::to_owned)).unwrap();
    for url in
        ["https://hooks.example/a?b", "http://HOOKS.example:9/", "http://127.0.0.1/", "http://[::1]:5/"]
    {
        assert!(hosts.check(url).is_ok(), "{url}");
    }
    let others = [
        "https://hooks.example.other.example/",
        "http://hooks.example@other.example/",
        "http://me@hooks.example/",
    ];
    for url in others.into_iter().chain(["http://127.0.0.1:81/", "ftp://hooks.example/", "hooks.example"]) {
        assert_eq!(hosts.check(url).unwrap_err().field.as_deref(), Some("webhook"), "{url}");
    }
    assert!(Hosts::new(&["https://hooks.example".to_owned()]).is_err());
}
