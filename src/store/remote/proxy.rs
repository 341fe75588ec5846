//! Which proxy a request goes through, by the variables that curl reads.

use std::net::IpAddr;

use ureq::ProxyProtocol;
use ureq::http::Uri;

use super::fault::RequestFault;
use super::url;

/// The port of a proxy that names none and is not reached by HTTPS.
const USUAL_PORT: u16 = 1080;

#[derive(Clone, PartialEq)]
pub struct Proxy {
    /// The variable that names it, for messages. Its value may hold a password.
    pub variable: &'static str,
    pub address: ureq::Proxy,
}

impl Proxy {
    /// The proxy for `uri`, if there is one. A value that cannot be used is a fault, so that no
    /// request goes direct by mistake. `variable` gives no empty value.
    pub fn choose(
        uri: &Uri,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, RequestFault> {
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let exempt = variable("no_proxy").or_else(|| variable("NO_PROXY"));
        if is_loopback(host) || exempt.is_some_and(|list| is_listed(host, &list)) {
            return Ok(None);
        }
        let names: &[&'static str] = if uri.scheme_str() == Some("https") {
            &["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]
        } else if variable("REQUEST_METHOD").is_some() {
            // In a CGI program, a stranger's `Proxy` header sets `HTTP_PROXY`.
            &["http_proxy", "all_proxy", "ALL_PROXY"]
        } else {
            &["http_proxy", "all_proxy", "ALL_PROXY", "HTTP_PROXY"]
        };
        let Some((name, value)) = names.iter().find_map(|&name| Some((name, variable(name)?)))
        else {
            return Ok(None);
        };
        let address = parse(value.trim()).ok_or_else(|| {
            RequestFault::invalid(format!(
                "{name} is not the URL of an HTTP, HTTPS or SOCKS proxy"
            ))
        })?;
        Ok(Some(Self {
            variable: name,
            address,
        }))
    }

    /// Whether a request for `uri` goes to the proxy as it is, and not through a tunnel. Many
    /// proxies allow a tunnel only for HTTPS.
    pub fn forwards(&self, uri: &Uri) -> bool {
        let protocol = self.address.protocol();
        matches!(protocol, ProxyProtocol::Http | ProxyProtocol::Https)
            && uri.scheme_str() == Some("http")
    }

    pub fn is_secure(&self) -> bool {
        self.address.protocol() == ProxyProtocol::Https
    }

    /// The proxy's own scheme, host and port.
    pub fn origin(&self) -> String {
        let scheme = if self.is_secure() { "https" } else { "http" };
        format!("{scheme}://{}:{}", self.address.host(), self.address.port())
    }

    /// The `Proxy-Authorization` header of a request that is forwarded.
    pub fn authorization(&self) -> Option<String> {
        url::authorization(&self.address.uri().to_string())
    }
}

/// `[SCHEME://][USER:PASSWORD@]HOST[:PORT]`. Any path is ignored.
fn parse(value: &str) -> Option<ureq::Proxy> {
    let (scheme, rest) = value.split_once("://").unwrap_or(("http", value));
    let (scheme, authority) = (
        scheme.to_ascii_lowercase(),
        &rest[..url::authority_len(rest)],
    );
    if url::has_bad_port(authority) {
        return None;
    }
    let proxy = ureq::Proxy::new(&format!("{scheme}://{authority}")).ok()?;
    if proxy.host().is_empty() {
        return None;
    }
    let port = match proxy.uri().port_u16() {
        Some(_) => return Some(proxy),
        None if scheme == "https" => 443,
        None => USUAL_PORT,
    };
    ureq::Proxy::new(&format!("{scheme}://{authority}:{port}")).ok()
}

/// A proxy would take a loopback address for its own.
fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// Whether `host` is in `list`, which is the value of `no_proxy`.
fn is_listed(host: &str, list: &str) -> bool {
    let mut patterns = list.split([',', ' ', '\t']).filter(|it| !it.is_empty());
    patterns.any(|pattern| match host.parse() {
        _ if pattern == "*" => true,
        Ok(address) => is_in_network(address, pattern),
        Err(_) => is_in_domain(host, pattern),
    })
}

fn is_in_domain(host: &str, domain: &str) -> bool {
    let host = host.trim_end_matches('.').to_ascii_lowercase();
    let domain = domain.strip_prefix("*.").unwrap_or(domain);
    let subdomain = host.strip_suffix(&domain.trim_matches('.').to_ascii_lowercase());
    subdomain.is_some_and(|subdomain| subdomain.is_empty() || subdomain.ends_with('.'))
}

/// `network` is an address, perhaps with the length of its prefix, as in `10.0.0.0/8`.
fn is_in_network(address: IpAddr, network: &str) -> bool {
    let (base, prefix) = network.split_once('/').unzip();
    let base = base.unwrap_or(network).trim_matches(['[', ']']);
    let (difference, width): (u128, u32) = match (address, base.parse()) {
        (IpAddr::V4(a), Ok(IpAddr::V4(b))) => ((a.to_bits() ^ b.to_bits()).into(), 32),
        (IpAddr::V6(a), Ok(IpAddr::V6(b))) => (a.to_bits() ^ b.to_bits(), 128),
        _ => return false,
    };
    let prefix = prefix.map_or(Some(width), |prefix| prefix.parse().ok());
    let host_bits = prefix.and_then(|prefix| width.checked_sub(prefix));
    host_bits.is_some_and(|bits| difference.unbounded_shr(bits) == 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn choose(url: &str, variables: &[(&str, &str)]) -> Result<Option<Proxy>, RequestFault> {
        let variable = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.into());
        Proxy::choose(&url.parse().unwrap(), variable)
    }

    #[test]
    fn the_schemes_own_variable_comes_first_and_lower_case_before_upper() {
        let orders = [
            (
                "https://h/",
                ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"],
                "http_proxy",
            ),
            (
                "http://h/",
                ["http_proxy", "all_proxy", "ALL_PROXY", "HTTP_PROXY"],
                "https_proxy",
            ),
        ];
        for (url, names, other) in orders {
            for first in 0..=names.len() {
                let set = names[first..].iter().chain([&other]);
                let variables: Vec<_> = set.map(|&name| (name, "proxy:3128")).collect();
                let chosen = choose(url, &variables).unwrap().map(|it| it.variable);
                assert_eq!(chosen, names.get(first).copied());
            }
        }
        let in_cgi = [("HTTP_PROXY", "proxy"), ("REQUEST_METHOD", "GET")];
        assert!(choose("http://h/", &in_cgi).unwrap().is_none());
    }

    #[test]
    fn a_proxy_is_used_or_refused_and_never_passed_over() {
        let of = |value| {
            choose(
                "http://h/",
                &[("http_proxy", value), ("all_proxy", "other")],
            )
        };
        for (value, origin) in [
            ("p", "http://p:1080"),
            ("HTTP://a:b%2F@p:3128/", "http://p:3128"),
            ("https://[fd00::1]", "https://[fd00::1]:443"),
        ] {
            assert_eq!(of(value).unwrap().unwrap().origin(), origin);
        }
        for value in ["ftp://p", "http://", "p:port", "http://a:se/cret@p", "a b"] {
            let words = of(value).err().unwrap().words;
            assert!(words.starts_with("http_proxy is not") && !words.contains("cret"));
        }
    }

    #[test]
    fn no_proxy_takes_domains_addresses_and_networks() {
        let list =
            "one.test, .Two.test.  *.three.test,,10.0.0.0/8,192.0.2.7 fd00::/16,3.4,1.0.0.0/33";
        for host in [
            "one.test",
            "a.ONE.test.",
            "two.test",
            "a.three.test",
            "10.9.8.7",
            "192.0.2.7",
            "fd00::5",
        ] {
            assert!(is_listed(host, list), "{host}");
        }
        for host in [
            "none.test",
            "one.test.org",
            "test",
            "11.0.0.1",
            "192.0.2.70",
            "fd01::",
            "1.2.3.4",
            "1.0.0.0",
        ] {
            assert!(!is_listed(host, list), "{host}");
        }
        assert!(is_listed("any", "*") && is_listed("fd00::1", "::/0") && !is_listed("any", "."));
    }
}
